"""Solve seeded models by both routes, and count the verdicts of an independent oracle."""

import argparse
import os
import sys

from benchmarks.reliability import report, workers
from benchmarks.reliability.tolerances import TIME_LIMIT


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reliability", description=__doc__)
    parser.add_argument("--suite", choices=workers.SUITES, default="general", help="the kind of models")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000, help="the number of seeds")
    parser.add_argument("--jobs", type=int, default=os.cpu_count() or 1, help="the number of processes")
    parser.add_argument("--seeds", type=lambda text: list(map(int, text.split(","))), help="show these in full: 3,17")
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT, help="the seconds for one solve")
    arguments = parser.parse_args()
    if min(arguments.count, arguments.jobs) < 1 or min(arguments.seeds or [arguments.first]) < 0:
        parser.error("the count and the jobs must be at least 1, and the seeds at least 0")
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # for the workers, whose models are too small to gain from threads
    verbose, outcomes = arguments.seeds is not None, []
    seeds = arguments.seeds or range(arguments.first, arguments.first + arguments.count)
    for outcome in workers.run(seeds, 1 if verbose else arguments.jobs, arguments.time_limit, verbose, arguments.suite):
        outcomes.append(outcome)
        for line in report.lines(outcome) or [f"seed {outcome.seed}, solved | {outcome.description}"] * verbose:
            print(line, flush=True)
    print(f"\n{report.summary(outcomes)}")
    return int(any(verdict.word in ("wrong", "crash") for outcome in outcomes for verdict in outcome.verdicts))


if __name__ == "__main__":
    sys.exit(main())
