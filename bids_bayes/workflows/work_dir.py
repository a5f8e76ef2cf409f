"""The folder of intermediate results, and the seed that belongs to it."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bids_bayes.errors import OutputError, UsageError
from bids_bayes.interfaces.progress import log
from bids_bayes.settings import Settings


@contextmanager
def work_dir(settings: Settings, is_local: bool) -> Iterator[Path]:
    """--work-dir, or a temporary folder that is kept only for resuming after a failure."""
    # Jobs on other machines cannot see this one's temporary folder.
    parent = Path(tempfile.gettempdir()) if is_local else settings.output_dir
    if not is_local and set("'\\") & set(str(settings.work_dir or parent)):
        raise UsageError(
            "nipype's job scripts cannot hold ' or \\. Give a --work-dir without them."
        )
    try:
        if settings.work_dir:
            settings.work_dir.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=settings.work_dir).close()
        name = "bids-bayes-" if is_local else ".work-"
        folder = settings.work_dir or Path(tempfile.mkdtemp(prefix=name, dir=parent))
    except OSError as error:
        raise OutputError(
            f"The work folder {settings.work_dir or parent} cannot be written: {error.strerror}. "
            "Choose another with --work-dir."
        ) from None
    try:
        yield folder
    except BaseException:
        if not settings.work_dir:
            log.info("Finished steps are kept. To resume from them, add: --work-dir %s", folder)
        raise
    if not settings.work_dir:
        shutil.rmtree(folder, ignore_errors=True)


def seed_of(folder: Path) -> int:
    """A seed that is drawn once for each work folder, so that a rerun can reuse its fits."""
    path = folder / "seed"
    # A link appears whole or not at all, also when several calls share the folder.
    with tempfile.NamedTemporaryFile("w", dir=folder) as draft:
        print(secrets.randbelow(2**31), file=draft, flush=True)
        try:
            os.link(draft.name, path)
        except OSError:
            if not path.exists():  # a file system without links
                shutil.copyfile(draft.name, path)
    return int(path.read_text())
