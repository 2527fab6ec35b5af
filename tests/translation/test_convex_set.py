import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse

import pyomo_dro as dro
from tests.support import optimum

cp = pytest.importorskip("cvxpy")

ROOT = np.array([[2.0, 1, 0], [0, 1, -1], [0, 0, 3]])
SHAPES = {
    "ball and budget": (
        lambda z, u: [z == 1 + 2 * u, sum(u**2) <= 2, sum(abs(own) for own in u) <= 2],
        lambda z, u: [z == 1 + 2 * u, cp.sum_squares(u) <= 2, cp.norm1(u) <= 2],
    ),
    "capped squares": (
        lambda z, u: [(z - 1) ** 2 <= u, u[0] + 2 * u[1] <= 3, u[2] <= 1e8],
        lambda z, u: [cp.square(z[:2] - 1) <= u[:2], u[0] + 2 * u[1] <= 3, cp.abs(z[2] - 1) <= 1e4],
    ),
    "idle epigraphs": (
        lambda z, u: [z**2 <= u, z >= -1, sum(z) <= 2],
        lambda z, u: [z >= -1, cp.sum(z) <= 2],
    ),
    "a turned cone": (
        lambda z, u: [pyo.sqrt(sum(own**2 for own in ROOT @ z)) <= u[0] + z[0] / 2, u[0] <= u[1], u[1] <= 4],
        lambda z, u: [cp.norm(ROOT @ z) <= 4 + z[0] / 2],
    ),
    "powers": (
        lambda z, u: [z[0] ** 4 + abs(z[1]) ** 3 <= u[0], u[0] <= 5 - z[2], z[2] >= 0],
        lambda z, u: [z[0] ** 4 + cp.abs(z[1]) ** 3 <= 5 - z[2], z[2] >= 0],
    ),
    "exponentials": (
        lambda z, u: [sum(pyo.exp(own) for own in z) <= 5, z >= -2],
        lambda z, u: [cp.sum(cp.exp(z)) <= 5, z >= -2],
    ),
}


@pytest.mark.parametrize("name", SHAPES)
def test_its_maxima_are_those_of_the_stated_rows(name):
    ours, theirs = SHAPES[name]
    known = pickle.loads(pickle.dumps(dro.ConvexSet(dimension=3, auxiliaries=3, rule=ours)))
    slopes, z, u = np.random.default_rng(0).normal(size=(4, 3)), cp.Variable(3), cp.Variable(3)
    expected = [cp.Problem(cp.Maximize(slope @ z), theirs(z, u)).solve(solver=cp.CLARABEL) for slope in slopes]
    assert known.maximize(sparse.csr_array(slopes)).values == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
def test_a_flat_unbounded_set_in_any_unit(unit):
    known = dro.ConvexSet(
        dimension=3, rule=lambda z, u: [(z[0] - 500 * unit) ** 2 <= unit**2, z[1] == 2 * unit, z[2] >= z[0]]
    )
    assert np.array(known.ranges) / unit == pytest.approx(np.array([[499, 2, 499], [501, 2, np.inf]]), rel=1e-7)
    assert known.hull.basis.shape == (3, 2)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda z, u: [z[0] ** 2 + z[1] ** 2 <= 1, z[0] + z[1] >= 2], "ConvexSet is empty"),
        (lambda z, u: [z[0] >= 1, z[0] <= 0], "ConvexSet is empty"),
        (lambda z, u: [z[0] ** 2 >= 1], "not convex"),
        (lambda z, u: [z[0] ** 2 == 1], "linear if it is an equality"),
        (lambda z, u: [z[2] <= 1], "dimension.*2"),
        (lambda z: [z[0] <= 1], "function of z and u"),
        (None, "function of z and u"),
    ],
)
def test_what_is_wrong_with_a_rule_is_named(rule, message):
    with pytest.raises(dro.DataError, match=message):
        dro.ConvexSet(dimension=2, rule=rule)


@pytest.mark.parametrize("centre, deviation", [([3, 3], [3, 3]), ([5, 2], [2, 0]), ([5e-4, -2e-4], [0, 2e-4])])
def test_a_budget_of_zero_leaves_the_centre(centre, deviation):
    def rule(z, u):
        points = [z[j] == centre[j] + deviation[j] * u[j] for j in range(2)]
        return [*points, *(abs(own) <= 1 for own in u), sum(abs(own) for own in u) <= 0]

    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(2), ambiguity=dro.ConvexSet(dimension=2, auxiliaries=2, rule=rule))
    m.x = pyo.Var(range(2), bounds=(1, 2))
    m.obj = dro.RiskObjective(cost=m.z @ m.x, measure=dro.WorstCase())
    pyo.assert_optimal_termination(pyo.SolverFactory("dro").solve(m))
    assert pyo.value(m.obj) == pytest.approx(sum(min(own, 2 * own) for own in centre))


def budget_rows(center, deviation, budget):
    return lambda z, u: [abs(z - np.array(center)) <= u * np.array(deviation), (0, u, 1), sum(u) <= budget]


@pytest.mark.parametrize("solver", ["dro", "highs", "clarabel"])
@pytest.mark.parametrize(
    ("center", "deviation"), [([100, 100], [1, 1]), ([1e9, 1000], [1e6, 1]), ([1000, 1000], [0, 1])]
)
def test_rules_on_a_budget_set_by_hand_far_from_the_origin(center, deviation, solver):
    known = dro.ConvexSet(dimension=2, auxiliaries=2, rule=budget_rows(center, deviation, 0.5))
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(2), ambiguity=known)
    m.y = dro.AdaptiveVar(range(2), depends_on=m.z, bounds=(-20, 20))
    m.obj = dro.RiskObjective(cost=m.y[0] + m.y[1] - (m.z[1] - center[1]), measure=dro.WorstCase())
    assert optimum(m, solver) == pytest.approx(-39.5, rel=1e-6)  # both are at -20 where z[1] is least


@pytest.mark.parametrize(("center", "deviation"), [([4, 4], [1, 1]), ([4, -1], [3, 3]), ([1, 4, -1], [1, 2, 3])])
def test_the_same_rows_as_the_support_of_a_lifted_set(center, deviation):
    known = dro.LiftedSet(dimension=len(center), auxiliaries=len(center), support=budget_rows(center, deviation, 0.5))
    np.testing.assert_allclose(known.support.ranges, center + np.outer([-0.5, 0.5], deviation), atol=1e-9)
    np.testing.assert_allclose(known.mean, center, atol=1e-9)


def test_arrays_of_one_entry_serve_as_arrays_and_as_numbers():
    for rule in lambda z, u: [sum((z - 1) ** 2) <= 4], lambda z, u: [pyo.sqrt((z - 1) ** 2) <= 2]:
        assert np.allclose(dro.ConvexSet(dimension=1, rule=rule).ranges, [[-1], [3]])


def test_a_function_of_numpys_gets_advice():
    with pytest.raises(dro.DataError, match=r"pyo\.sqrt"):
        dro.ConvexSet(dimension=2, rule=lambda z, u: [np.linalg.norm(z) <= 1])
