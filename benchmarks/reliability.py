"""Solve seeded models of every family in awkward units, and count how they end: `python -m benchmarks.reliability`."""

import argparse
import logging
import math
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

import pyomo_dro as dro
from benchmarks.families import Case, families

TIME_LIMIT = 30
PROMISING = ("exact", "safe")


def draw(seed: int) -> Case:
    """A rule, one of its cases, data from 1e-4 to 1e6, and alpha from 1e-4 to 0.3."""
    generator = np.random.default_rng(seed)
    cases = list(families().values())[seed % len(families())]
    case = cases[generator.integers(len(cases))]
    few = case.method in ("exact", "sos2") or case.measure in ("Prelec", "Choquet")
    return replace(
        case,
        seed=seed,
        unit=10 ** generator.uniform(-4, 6),
        alpha=10 ** generator.uniform(-4, -0.5),
        rows=int(generator.integers(3, 9 if few else 50)),
        size=int(generator.integers(3, 7)),
        method="auto" if generator.random() < 0.25 else case.method,
    )


def verdict(case: Case) -> tuple[str, str]:
    """How the solve ended, judged by `evaluate()` and by the same model in units of 1."""
    logging.getLogger("pyomo_dro").setLevel(logging.ERROR)
    m, twin = case.build(), replace(case, unit=1.0).build()
    try:
        results = pyo.SolverFactory("dro").solve(m, time_limit=TIME_LIMIT)
        expected = pyo.SolverFactory("dro").solve(twin, time_limit=TIME_LIMIT)
    except (dro.SizeLimitError, dro.UnsupportedError) as error:
        return "refused", str(error)
    except dro.DROError as error:
        return "failed", str(error)
    conditions = {str(found.solver.termination_condition) for found in (results, expected)}
    if not conditions <= {"optimal", "locallyOptimal", "infeasible"}:
        return "failed", f"{results.solver.message} In units of 1: {expected.solver.message}"
    if "infeasible" in conditions:
        return "infeasible" if len(conditions) == 1 else "wrong", results.solver.message
    value, reference = results.problem.upper_bound / case.value_unit, expected.problem.upper_bound
    if results.solver.guarantee in PROMISING:
        if case.measure == "chance":
            if (violation := m.safe.evaluate()).value > case.alpha * 1.001 and violation.exact:
                return "wrong", f"violated with probability {violation.value:.6g}"
        elif (risk := m.obj.evaluate().value / case.value_unit) > value + 1e-5 * max(abs(value), 0.1):
            return "wrong", f"the risk is {risk:.9g}, not {value:.9g}"
    # These stop at a wider gap, or at a point that depends on the path taken.
    loose = case.measure == "Prelec" or any(
        report.method in ("alternating", "breakpoints", "frank_wolfe") for report in results.solver.components.values()
    )
    tolerance = 2e-3 if loose else 1e-4
    if not math.isclose(value, reference, rel_tol=tolerance, abs_tol=tolerance / 10):
        return "differs", f"{value:.9g} against {reference:.9g}"
    return "solved", ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000)
    arguments = parser.parse_args()
    logging.getLogger("pyomo_dro").setLevel(logging.ERROR)
    cases = [draw(seed) for seed in range(arguments.first, arguments.first + arguments.count)]
    counts: Counter[str] = Counter()
    with ProcessPoolExecutor() as pool:
        for case, (word, detail) in zip(cases, pool.map(verdict, cases), strict=True):
            counts[word] += 1
            if word != "solved":
                print(f"{word}: {case}: {detail}", file=sys.stderr, flush=True)
    for word in ("solved", "infeasible", "refused", "failed", "differs", "wrong"):
        print(f"| {word} | {counts[word]} |")


if __name__ == "__main__":
    main()
