"""Running the tutorial's own commands, for its test and its pictures."""

import os
import re
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parents[1]
TUTORIAL = DOCS / "tutorial.md"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def run_tutorial(folder):
    """Run every block in `folder`, and return the sentence that the last one prints."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    how = {"cwd": folder, "env": os.environ | {"PATH": path}, "check": True}
    subprocess.run(["bash", "-eu", "-c", "".join(blocks(TUTORIAL, "bash"))], **how)
    script = "".join(blocks(TUTORIAL, "python"))
    return subprocess.run(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, **how
    ).stdout.decode()
