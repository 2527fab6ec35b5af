"""Run the named benchmarks, or all, and print one Markdown table."""

import argparse
import importlib
import pkgutil
from pathlib import Path

from benchmarks.harness import HEADER

HERE = Path(__file__).parent
NAMES = [
    m.name
    for m in pkgutil.iter_modules([str(HERE)])
    if m.name not in ("__main__", "families", "harness", "reliability", "smps")
]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
chosen = parser.parse_args().names or NAMES
if unknown := set(chosen) - set(NAMES):
    parser.error(f"no benchmark named {', '.join(unknown)}")
print(HEADER, flush=True)
for name in chosen:
    for row in importlib.import_module(f"benchmarks.{name}").run():
        print(row, flush=True)
