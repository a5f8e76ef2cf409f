"""The commands of Slurm, PBS and Grid Engine, as far as their manuals describe what is called.

Usage: mock_scheduler.py FOLDER COMMAND ARGUMENT... A job runs while it is being submitted.
FOLDER/plan.json has the `flavour`, the `fates` of jobs by a part of their name, a `cluster`, and
the number of `outages` of the queue. FOLDER/calls.jsonl records every call.
"""

import json
import subprocess
import sys
from pathlib import Path

folder, command, *arguments = sys.argv[1:]
plan = json.loads(Path(folder, "plan.json").read_text())
jobs = plan.setdefault("jobs", {})
flavour, cluster = plan["flavour"], plan.get("cluster")
with Path(folder, "calls.jsonl").open("a") as calls:
    print(json.dumps([command, *arguments]), file=calls)
options = dict(each.split("=", 1) for each in arguments if each.startswith("--") and "=" in each)


def submit():
    script, number = arguments[-1], str(101 + len(jobs))
    fate = next((fate for name, fate in plan.get("fates", {}).items() if name in script), None)
    if any(jobs[job] != "COMPLETED" for job in options.get("--dependency", "").split(":")[1:]):
        fate = "CANCELLED"
    if fate is None:
        failed = subprocess.run(["bash", script], capture_output=True).returncode
        fate = "FAILED" if failed else "COMPLETED"
    jobs[number] = fate
    if flavour == "slurm":
        print("A word from the site.", number + f";{cluster}" * bool(cluster), sep="\n")
    else:
        print(number if flavour == "sge" else f"{number}.head-1")


def squeue():
    if "--me" in arguments:
        sys.exit("squeue: unrecognized option '--me'")
    if cluster and options.get("--clusters") == cluster:
        print(f"CLUSTER: {cluster}")
    if options.get("--clusters") == cluster:
        for number, state in jobs.items():
            if state != "FORGOTTEN":
                print(number, state)


def qstat():
    if flavour == "sge":
        print("job-ID  prior   name  user  state submit/start at  queue  slots\n" + "-" * 60)
        for number, state in jobs.items():
            if state in ("PENDING", "ERROR"):
                print(f"  {number} 0.55500 step me {'Eqw' if state == 'ERROR' else 'qw'} 01/02 1")
        return
    for job in arguments[1:]:
        waiting = jobs[job.partition(".")[0]] == "PENDING"
        if waiting or flavour == "torque":
            print(
                f"Job Id: {job}\n    Job_Name = step\n    job_state = {'Q' if waiting else 'C'}\n"
            )
        else:
            sys.stderr.write(f"qstat: {job} Job has finished, use -x or -H to obtain historical\n")
            plan["status"] = 35


if command in ("sbatch", "qsub"):
    submit()
elif command in ("squeue", "qstat"):
    if plan.get("outages"):
        plan["outages"] -= 1
        plan["status"] = "Unable to contact the controller"
    else:
        {"squeue": squeue, "qstat": qstat}[command]()
status = plan.pop("status", 0)
Path(folder, "plan.json").write_text(json.dumps(plan))
sys.exit(status)
