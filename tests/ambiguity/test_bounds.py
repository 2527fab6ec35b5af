"""`ProbabilityBounds`, against the vertices of its set of probabilities."""

from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro import distortions
from tests.support import Chance, allocation, cost, draws, level_model, optimum, solve

DATA = draws(3, rows=6, size=2)
BOUNDS = {
    "even": (0.1, 0.25),
    "tight below": (0.15, 1),
    "uneven": ([0, 0.1, 0, 0.3, 0.25, 0.2], [0.1, 0.15, 0, 0.5, 0.3, 0.45]),
}
GRID = np.linspace(0, 1, 2001)
COSTS = np.column_stack([GRID, 1 - GRID]) @ DATA.T


def vertices(lower, upper, size=6):
    """All probabilities but one are at a bound."""
    lower, upper, found = np.zeros(size) + lower, np.zeros(size) + upper, []
    for free, high in product(range(size), product([False, True], repeat=size)):
        q = np.where(high, upper, lower)
        q[free] += 1 - q.sum()
        found += [q] * bool(lower[free] - 1e-12 <= q[free] <= upper[free] + 1e-12)
    return np.unique(np.round(found, 12), axis=0)


def worst_risks(measure, costs, members):
    order = np.argsort(-costs, axis=1)
    ranked, tails = np.take_along_axis(costs, order, 1), np.cumsum(members[:, order], axis=2).clip(0, 1)
    if isinstance(measure, dro.VaR):
        return np.where(tails > measure.alpha + 1e-9, ranked, -np.inf).max(axis=(0, 2))
    return (np.diff(measure.distortion(tails), axis=2, prepend=0) * ranked).sum(axis=2).max(axis=0)


@pytest.mark.parametrize("name", BOUNDS)
@pytest.mark.parametrize(
    "measure",
    [
        dro.Expectation(),
        dro.CVaR(0.4),
        dro.VaR(0.3),
        dro.RDU(distortions.DualPower(2)),
        dro.RDU(distortions.Prelec(0.6)),
    ],
    ids=repr,
)
def test_the_optimum_is_that_over_the_vertices(name, measure):
    m, members = allocation(dro.ProbabilityBounds(DATA, *BOUNDS[name])), vertices(*BOUNDS[name])
    m.obj = dro.RiskObjective(cost=cost(m), measure=measure)
    found = optimum(m)
    assert found == pytest.approx(worst_risks(measure, COSTS, members).min(), abs=3e-4)
    at_solution = DATA @ [m.x[0].value, m.x[1].value]
    assert found == pytest.approx(worst_risks(measure, at_solution[None], members)[0], abs=1e-6)


@pytest.mark.parametrize("name", BOUNDS)
def test_an_inverse_s_polyline_is_exact_by_route_2(name):
    measure = dro.RDU(distortions.PiecewiseLinear([(0, 0), (0.2, 0.4), (0.7, 0.55), (1, 1)]))
    m = allocation(dro.ProbabilityBounds(DATA, *BOUNDS[name]))
    m.obj = dro.RiskObjective(cost=cost(m), measure=measure)
    expected = worst_risks(measure, COSTS, vertices(*BOUNDS[name])).min()
    assert optimum(m, "scip_direct") == pytest.approx(expected, abs=3e-4)


@pytest.mark.parametrize(("name", "alpha"), [*product(BOUNDS, [0.2, 0.25, 0.4, 0.5])])
def test_a_chance_constraint_is_exact_and_its_cvar_bound_safe(name, alpha):
    known, members = dro.ProbabilityBounds(DATA, *BOUNDS[name]), vertices(*BOUNDS[name])
    m = level_model(known, alpha, bounds=(-9, 9))
    assert optimum(m, "highs") == pytest.approx(worst_risks(dro.VaR(alpha), COSTS, members).min(), abs=3e-4)
    failing = DATA @ [m.x[0].value, m.x[1].value] > m.level.value + 1e-6
    assert m.safe.evaluate().value == pytest.approx((members @ failing).max())
    bound = optimum(level_model(known, alpha, method="cvar"))
    assert bound == pytest.approx(worst_risks(dro.CVaR(alpha), COSTS, members).min(), abs=3e-4)


@pytest.mark.parametrize("decomposition", ["extensive", "benders"])
def test_recourse_is_exact_beside_an_impossible_scenario(decomposition):
    demand, m = np.array([3.0, 5, 40, 8, 10, 14]), pyo.ConcreteModel()
    m.d = dro.RandomParam(ambiguity=dro.ProbabilityBounds(demand, *BOUNDS["uneven"]))
    m.x, m.y = pyo.Var(bounds=(0, 50)), dro.AdaptiveVar(depends_on=m.d, bounds=(0, None))
    m.meet = dro.RobustConstraint(expr=m.x + m.y >= m.d)
    m.obj = dro.RiskObjective(cost=m.x + 1.5 * m.y, measure=dro.CVaR(0.8))
    costs = demand[:, None] + 1.5 * np.maximum(demand - demand[:, None], 0)
    expected = worst_risks(dro.CVaR(0.8), costs, vertices(*BOUNDS["uneven"])).min()
    assert optimum(m, decomposition=decomposition) == pytest.approx(expected, rel=1e-5)


def test_a_target_is_met_under_every_vertex():
    m, members = allocation(dro.ProbabilityBounds(DATA, 0.1, 0.25)), vertices(0.1, 0.25)
    target = float(np.sort(COSTS, axis=1)[:, -1].min() - 0.05)
    m.obj = dro.RiskObjective(cost=cost(m) - target, measure=dro.CREM(dro.utilities.Exponential(1)))
    k = optimum(m)
    assert (members @ np.exp((DATA @ [m.x[0].value, m.x[1].value] - target) / k)).max() == pytest.approx(1, abs=1e-4)
    assert (np.exp((COSTS - target) / (0.99 * k)) @ members.T).max(axis=1).min() > 1


def test_the_centre_is_the_nearest_member():
    known = dro.ProbabilityBounds(dro.Scenarios([1, 2, 3], [0.7, 0.2, 0.1]), upper=[0.5, 1, 0.15])
    assert known.center.probabilities == pytest.approx([0.5, 0.35, 0.15])
    assert known.mean == pytest.approx([1.65])
    assert dro.ProbabilityBounds([1, 2, 9], upper=[1, 1, 0]).support.ranges[1] == [2]


@pytest.mark.parametrize("wrap", [lambda data: data, dro.Scenarios], ids=["samples", "Scenarios"])
def test_labels_are_matched_along_both_axes(wrap):
    data = pd.DataFrame({"b": [0.0, 0, 0], "a": [1.0, 2, 6]}, index=["dry", "mild", "wet"])
    m = pyo.ConcreteModel()
    known = dro.ProbabilityBounds(wrap(data), upper=pd.Series({"wet": 0.1, "dry": 1, "mild": 0.5}))
    m.z = dro.RandomParam(["a", "b"], ambiguity=known)
    m.risk = dro.Risk(cost=m.z["a"], measure=dro.Expectation())
    assert m.risk.evaluate().value == pytest.approx(0.6 + 1 + 0.4)


def test_bounds_that_meet_leave_the_scenarios():
    m = pyo.ConcreteModel()
    m.z, m.x = dro.RandomParam(ambiguity=dro.ProbabilityBounds([1, 2, 6], upper=1 / 3)), pyo.Var(bounds=(0, 9))
    m.safe, m.obj = Chance(expr=m.z <= m.x, alpha=1 / 3), pyo.Objective(expr=m.x)
    assert solve(m).solver.guarantee == "exact"
    assert m.x.value == pytest.approx(2)


@pytest.mark.parametrize(
    ("center", "bounds", "message"),
    [
        ([1, 2, 3], {"lower": 0.4}, "lower bounds sum to 1.2.*empty"),
        ([1, 2, 3], {"upper": 0.3}, "upper bounds sum to 0.9.*empty"),
        ([1, 2, 3], {"lower": [0.3, 0, 0], "upper": [0.2, 1, 1]}, "above upper"),
        ([1, 2, 3], {"upper": [1, 1]}, "2 entries, but there are 3"),
        ([1, 2, 3], {"lower": [0, np.nan, 0]}, "NaN"),
        ([1, 2, 3], {"lower": 20}, "from 0 to 1"),
        (dro.Gaussian(0, 1), {}, "center must be"),
    ],
)
def test_bad_bounds_are_refused(center, bounds, message):
    with pytest.raises(dro.DataError, match=message):
        dro.ProbabilityBounds(center, **bounds)
