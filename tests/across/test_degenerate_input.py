"""Degenerate input is ordinary input, for every set and every measure."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from benchmarks.families import MEASURES, SETS, Case
from pyomo_dro.planning.methods import choose
from tests.across.checks import check_definition, slack, solved, value

SPOILED = {
    "singular": lambda data: np.column_stack([data[:, :-1], data[:, :2].mean(axis=1)]),
    "constant entry": lambda data: np.column_stack([data[:, :-1], np.full(len(data), 1.05)]),
    "equal entries": lambda data: data[:, [0, 0, 1, 1]],
    "fewer samples than entries": lambda data: data[:2] - data[:2].mean(axis=0) + 1,
    "one sample": lambda data: data.mean(axis=0, keepdims=True),
    "ties": lambda data: np.round(data * 3) / 3,
}


def is_served(case):
    try:
        choose(case.problem())
    except dro.UnsupportedError:
        return False
    return True


def pairs():
    """Each set with a chance constraint and a risk, and each measure with a set of each kind that serves it."""
    on_sets = [Case(name, measure) for name in SETS for measure in ("chance", "CVaR", "EVaR")]
    kinds = ("moments with margins", "weighted scenarios", "Variation ball")
    on_measures = [Case(name, measure, rows=6) for measure in MEASURES for name in kinds]
    return {f"{case.ambiguity}-{case.measure}": case for case in on_measures + on_sets if is_served(case)}


PAIRS = pairs()
every_pair = pytest.mark.parametrize("case", PAIRS.values(), ids=PAIRS)


def same(case, first, second):
    return first == pytest.approx(second, rel=2 * slack(case), abs=2 * slack(case))


@pytest.mark.slow
@every_pair
def test_spoiled_samples(case):
    for name, spoil in SPOILED.items():
        try:
            check_definition(None, replace(case, spoil=spoil))
        except Exception as error:
            error.add_note(name)
            raise


@every_pair
def test_fixed_variables_act_as_equalities(case):
    fixed, held = case.build(), case.build()
    fixed.x[0].fix(0.25)
    fixed.x[1].fix(0)
    held.rows = pyo.Constraint([0, 1], rule=lambda m, j: m.x[j] == (0.25, 0)[j])
    first, second = (pyo.SolverFactory("dro").solve(m) for m in (fixed, held))
    assert first.solver.termination_condition == second.solver.termination_condition
    if first.solver.guarantee == second.solver.guarantee != "safe with confidence":
        assert same(case, value(first), value(second))


@every_pair
def test_duplicate_rows_change_nothing(case):
    if case.ambiguity.startswith(("weighted", "kernels")) or case.measure == "Choquet":
        return check_definition(None, replace(case, rows=4, spoil=lambda data: data.repeat(2, axis=0)))
    plain = replace(case, rows=4)
    doubled = replace(plain, spoil=lambda data: data.repeat(2, axis=0))
    assert same(case, value(solved(doubled)[1]), value(solved(plain)[1]))


CENTRES = {name: "scenarios" for name in SETS if name.endswith("ball") or "Wasserstein" in name} | {
    "weighted KL ball": "weighted scenarios",
    "Gaussian ball": "Gaussian",
    "moments with margins": "moments",
}
BALLS = {name: case for name, case in PAIRS.items() if case.ambiguity in CENTRES}


@pytest.mark.parametrize("case", BALLS.values(), ids=BALLS)
def test_a_radius_of_zero_leaves_the_centre(case):
    centre = replace(case, ambiguity=CENTRES[case.ambiguity])
    assert same(case, value(solved(replace(case, doubt=0))[1]), value(solved(centre)[1]))


@pytest.mark.parametrize("measure", [name for name in MEASURES if name != "Choquet"])
def test_an_impossible_scenario_does_not_count(measure):
    def ruinous(data):
        return np.vstack([data[:1] + 100, data[1:]])  # the first weight is 0

    case = Case("weighted scenarios", measure, rows=6)
    assert same(case, value(solved(replace(case, spoil=ruinous))[1]), value(solved(case)[1]))
