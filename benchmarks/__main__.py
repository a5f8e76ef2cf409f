"""Run benchmark parts. Each is a module of `benchmarks.parts` with `run(quick) -> [Figures]`."""

import argparse
import importlib
import os
import pkgutil
import platform
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import parts

PAGES = Path(__file__).parents[1] / "docs" / "validation"


def main() -> None:
    names = [module.name for module in pkgutil.iter_modules(parts.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"default: all of {', '.join(names)}")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="small sizes, to see that a part runs")
    size.add_argument("--write", action="store_true", help="rewrite the pages in docs/validation")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(names):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    for name in arguments.parts or names:
        module = importlib.import_module(f"benchmarks.parts.{name}")
        with threadpool_limits(1):
            tables = module.run(arguments.quick)
        machine = f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}"
        page = f"# {module.__doc__.splitlines()[0].rstrip('.')}\n\n"
        page += f"Written by `python -m benchmarks {name} --write` on {machine}.\n\n"
        page += "\n".join(table.markdown() for table in tables)
        print(page, flush=True)
        if arguments.write:
            (PAGES / f"{name}.md").write_text(page)


if __name__ == "__main__":
    main()
