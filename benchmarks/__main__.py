"""Run the named families of benchmarks, or all, and print their rows in Markdown."""

import argparse
import importlib
import subprocess
import sys
import time
from pathlib import Path

from benchmarks import page

NAMES = sorted(path.stem for path in Path(__file__).parent.glob("[a-z]*.py") if "\ndef run(" in path.read_text())


def run_family(name: str, write: bool) -> None:
    start, rows = time.perf_counter(), []
    for row in importlib.import_module(f"benchmarks.{name}").run():
        if not rows or row.table != rows[-1].table:
            print("", *page.header(row.table), sep="\n")
        print(page.line(name, row), flush=True)
        rows.append(row)
    if write:
        page.write(name, rows)
    print(f"\n{name} took {time.perf_counter() - start:.0f} s", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--write", action="store_true", help="replace these families' rows in docs/benchmarks.md")
    options = parser.parse_args()
    chosen = options.names or NAMES
    if unknown := set(chosen) - set(NAMES):
        parser.error(f"no benchmark named {', '.join(sorted(unknown))}")
    if len(chosen) == 1:
        return run_family(chosen[0], options.write)
    # In an interpreter of its own, a family inherits no threads or memory from another, and cannot stop the rest.
    command = [sys.executable, "-m", "benchmarks", *["--write"] * options.write]
    if failed := [name for name in chosen if subprocess.run([*command, name], check=False).returncode]:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
