import itertools

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.linalg import block_diag

import pyomo_dro as dro
from tests.support import Chance, cost, draws, level_model, marginal_set, moment_set, optimum, polytope, reformulated

CASES = [
    *[(lambda s, u, g=g: moment_set(s, 4, u, gamma1=g, gamma2=1.4), m) for g in (0, 0.02, 2) for m in ("socp", "lmi")],
    *[(lambda s, u: polytope(s, 4, u), method) for method in ("socp", "lmi")],
    *[(lambda s, u: marginal_set(s, 4, u), method) for method in ("linear", "socp")],
]


@pytest.mark.parametrize(("make", "method"), CASES)
@pytest.mark.parametrize("alpha", [1e-4, 0.1, 0.7])
def test_exact_rules_are_tight_by_both_routes_in_any_unit(make, method, alpha):
    reference = optimum(level_model(make(0, 1), alpha))
    for unit, solver in itertools.product([1e-4, 1, 1e6], ["dro", "clarabel"]):
        m = level_model(make(0, unit), alpha, method=method)
        assert optimum(m, solver) / unit == pytest.approx(reference, rel=1e-5)
        assert m.safe.evaluate().value == pytest.approx(alpha, rel=1e-4)


def printed_lmis(ambiguity, alpha, curvature):
    """Corollary 1 as the paper has it, with Theorem 1 as the case without curvature."""
    size, mu = ambiguity.dimension, ambiguity.mean
    x, level, y = cp.Variable(size, nonneg=True), cp.Variable(), cp.Variable(nonneg=True)
    first, second = (cp.Variable((size + 1, size + 1), PSD=True) for _ in range(2))
    side = cp.reshape(x / 2 + curvature @ mu, (size, 1), order="C")
    corner = cp.reshape(y + mu @ curvature @ mu + mu @ x - level, (1, 1), order="C")
    weights = block_diag(ambiguity.gamma2 * ambiguity.cov, 1), block_diag(ambiguity.cov, ambiguity.gamma1)
    rows = [
        cp.trace(weights[0] @ first) + cp.trace(weights[1] @ second) <= alpha * y,
        first >> cp.bmat([[curvature, side], [side.T, corner]]),
        first[-1, :-1] == -second[-1, :-1],
        cp.sum(x) == 1,
    ]
    return cp.Problem(cp.Minimize(level), rows).solve(solver=cp.CLARABEL)


@pytest.mark.parametrize("gamma1", [0.02, 0.6])
@pytest.mark.parametrize("solver", ["dro", "clarabel"])
def test_against_the_printed_lmis(gamma1, solver):
    ambiguity, root = moment_set(5, gamma1=gamma1, gamma2=1.5), draws(1, rows=2)
    assert optimum(level_model(ambiguity), solver) == pytest.approx(
        printed_lmis(ambiguity, 0.1, np.zeros((4, 4))), 1e-5
    )
    m, matrix = level_model(ambiguity), root.T @ root
    m.safe.set_value(sum(matrix[i, j] * m.z[i] * m.z[j] for i in m.N for j in m.N) + cost(m) <= m.level)
    assert optimum(m, solver) == pytest.approx(printed_lmis(ambiguity, 0.1, matrix), rel=1e-5)
    assert m.safe.evaluate().value == pytest.approx(0.1, rel=1e-4)


@pytest.mark.parametrize("ambiguity", [moment_set(1, gamma1=0.1, gamma2=1.2), polytope(1)], ids=type)
@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
@pytest.mark.parametrize(
    "row",
    [lambda m: (cost(m) - 0.1) ** 2, lambda m: sum(m.x[j] * (m.z[j] - 0.1) ** 2 for j in m.N)],
    ids=["square", "weighted"],
)
def test_curvature_that_depends_on_the_decision(ambiguity, unit, row):
    m = level_model(ambiguity)
    m.safe.set_value(unit * row(m) <= m.level)
    optimum(m)
    assert m.safe.evaluate().value == pytest.approx(0.1, rel=1e-4)


def test_a_square_gives_chebyshevs_two_sided_bound():
    m = level_model(dro.MomentSet([3], [[4]]))
    m.safe.set_value((m.z[0] - 3) ** 2 <= m.level)
    assert optimum(m) == pytest.approx(4 / 0.1, rel=1e-6)


@pytest.mark.parametrize("ambiguity", [moment_set(2, 6), polytope(2, 6), marginal_set(2, 6)], ids=type)
@pytest.mark.parametrize("solver", ["dro", "scip_direct"])
def test_integers_match_brute_force(ambiguity, solver):
    def level_of(chosen):
        m = level_model(ambiguity, choose=3)
        for j in m.N:
            m.x[j].fix(int(j in chosen))
        return optimum(m)

    best = min(map(level_of, itertools.combinations(range(6), 3)))
    assert optimum(level_model(ambiguity, choose=3), solver) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("method", ["socp", "lmi"])
@pytest.mark.parametrize("solver", ["dro", "clarabel"])
@pytest.mark.parametrize(
    ("samples", "level"),
    [
        ([[3, 1, 2]], 1),
        ([[1, -1], [-1, 1]], 0),
        ([[1, 5, 0, 2], [3, 5, 4, 0]], 4 / 3),
        ([[2, 2], [4, 4], [2, 2], [4, 4]], 6),
    ],
    ids=["one sample", "hedge", "wide", "duplicates"],
)
def test_singular_covariances(samples, level, solver, method):
    m = level_model(dro.MomentSet.from_samples(samples), method=method)
    assert optimum(m, solver) == pytest.approx(level, abs=1e-6)
    assert m.safe.evaluate().value <= 0.1 + 1e-5


def test_only_used_entries_enter():
    m = level_model(moment_set(0, 30), segments=[[4, 17]], method="lmi")
    block = dro.counterpart_of(reformulated(m).safe)
    assert {len(lmi.matrix) for lmi in block.above.values()} == {3}


def test_a_random_right_hand_side_is_linear():
    m = level_model(dro.MomentSet([1, 2], [[4, 1], [1, 3]]))
    m.safe.set_value(m.z[0] + m.z[1] <= m.level)
    assert optimum(m, "highs") == pytest.approx(3 + 3 * 3)


def test_nonlinear_terms_without_randomness():
    m = pyo.ConcreteModel()
    m.x, m.z = pyo.Var(bounds=(0, 9)), dro.RandomParam(ambiguity=dro.MomentSet(0, 1))
    m.safe = Chance(expr=m.x**2 + m.z * m.x <= 10, alpha=0.1)
    m.obj = pyo.Objective(expr=m.x, sense=pyo.maximize)
    for solver in ("dro", "clarabel"):
        assert optimum(m, solver) == pytest.approx(2)
        assert m.safe.evaluate().value == pytest.approx(0.1, rel=1e-5)


def test_a_huge_lmi_is_refused_with_the_way_out():
    ambiguity = dro.MomentSet(np.zeros(200), np.eye(200))
    with pytest.raises(dro.SizeLimitError, match="'safe'.*order 201.*max_lmi_order.*'socp'"):
        optimum(level_model(ambiguity, method="lmi"))
    with pytest.raises(dro.SizeLimitError):
        optimum(level_model(moment_set(0), method="lmi", options={"max_lmi_order": 4}))
    optimum(level_model(moment_set(0), method="lmi", options={"max_lmi_order": 5}))
