"""The manual's job script, with an apptainer that treats variables as --cleanenv and --env do."""

import os
import re
import subprocess

from bids_bayes.cli.parser import build_parser

APPTAINER = r"""#!/bin/bash
while [[ $1 != *.sif ]]; do
    [ "$1" != --env ] || passed+=("$2")
    shift
done
env -i "${passed[@]}" /bin/sh -c 'printf "%s\n" "$TMPDIR" "$@"' "$@"
"""


def test_the_job_keeps_its_limits_and_its_temporary_folder(tmp_path, pytestconfig):
    page = (pytestconfig.rootpath / "docs" / "clusters.md").read_text()
    script = re.search(r"```bash\n(.*?)```", page, re.DOTALL)[1]
    for label in ("01", "07"):
        (tmp_path / "my study" / "bids" / f"sub-{label}").mkdir(parents=True)
    (tmp_path / "apptainer").write_text(APPTAINER)
    (tmp_path / "apptainer").chmod(0o755)
    job = {"SLURM_ARRAY_TASK_ID": "2", "SLURM_CPUS_PER_TASK": "3", "SLURM_MEM_PER_NODE": "8192"}
    job |= {"TMPDIR": str(tmp_path), "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    script = script.replace("/project/study", f"'{tmp_path}/my study'")
    printed = subprocess.check_output(["bash", "-c", script, "job", "participant"], env=job)
    temporary, *arguments = printed.decode().splitlines()
    parsed = build_parser().parse_args(arguments)
    assert (temporary, parsed.nprocs, parsed.mem_mb) == (str(tmp_path), 3, 8192)
    assert "sub-07" in arguments
