import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, cost, level_model, marginal_set, moment_set, optimum, polytope, reformulated
from tests.worst_case.test_moment_chance import SETS, fixed_model, in_set, on_grid

SEGMENTS = [[0, 1, 2, 3], [0, 1], [2, 3]]


@pytest.mark.parametrize("ambiguity", SETS, ids=type)
def test_evaluate_against_distributions_on_a_grid(ambiguity):
    found = fixed_model(
        ambiguity, lambda m: [cost(m) <= 1.25, pyo.inequality(-2, m.z[0], 2.5), m.x[0] <= 1]
    ).safe.evaluate()

    def fails(z, slack=1e-9):
        return (z.sum(axis=1) >= 2.5 - slack) | (z[:, 0] <= -2 + slack) | (z[:, 0] >= 2.5 - slack)

    assert found.exact and 0.99 * found.value <= on_grid(ambiguity, fails) <= found.value + 1e-5
    assert in_set(ambiguity, found.distribution)
    assert found.distribution.probabilities @ fails(found.distribution.points, 1e-4) == pytest.approx(
        found.value, rel=1e-4
    )


@pytest.mark.parametrize("unit", [1e-4, 1, 1e6])
@pytest.mark.parametrize(
    "make",
    [
        lambda u: moment_set(1, 4, u),
        lambda u: moment_set(2, 4, u, gamma1=0.02, gamma2=1.3),
        lambda u: polytope(3, 4, u),
        lambda u: marginal_set(4, 4, u),
    ],
)
def test_safe_methods_are_safe_and_ordered(make, unit):
    level, risk = {}, {}
    for method in ("relaxation", "cvar", "bonferroni", "auto"):
        m = level_model(make(unit), segments=SEGMENTS, method=method)
        level[method], risk[method] = optimum(m) / unit, m.safe.evaluate().value
        if method != "auto":
            assert optimum(m, "clarabel") / unit == pytest.approx(level[method], rel=1e-5)
    assert level["relaxation"] - 1e-6 <= level["auto"] <= min(level["cvar"], level["bonferroni"]) + 1e-7
    assert max(risk["cvar"], risk["bonferroni"]) <= 0.10001 and risk["auto"] == pytest.approx(0.1, rel=1e-2)
    assert risk["relaxation"] >= 0.09999


def test_alternating_finds_the_optimum_of_unevenly_scaled_rows():
    """For uncorrelated entries the worst case is close to the sum of the one-row bounds, which a grid can minimise."""
    m = pyo.ConcreteModel()
    m.s, m.z = pyo.Var([0, 1]), dro.RandomParam([0, 1], ambiguity=dro.MomentSet([0, 0], np.eye(2)))
    m.safe = Chance(expr=[m.z[0] <= m.s[0], 100 * m.z[1] <= 100 * m.s[1]], alpha=0.1)
    m.obj = pyo.Objective(expr=m.s[0] + 8 * m.s[1])
    results = pyo.SolverFactory("dro").solve(m)
    found = pyo.value(m.obj)
    assert results.solver.termination_condition == pyo.TerminationCondition.locallyOptimal
    assert "gap to the relaxation" in results.solver.message and results.problem.lower_bound == pytest.approx(27)
    for step in (-0.3, 0.3):
        m.s.set_values({0: m.s[0].value + 8 * step, 1: m.s[1].value - step})
        assert m.safe.evaluate().value > 0.1
        m.s.set_values({0: m.s[0].value - 8 * step, 1: m.s[1].value + step})
    assert found < 0.9 * 9 * np.sqrt(19)


def test_the_relaxation_is_marked_wherever_it_is_reported():
    m = level_model(moment_set(1), segments=SEGMENTS, method="relaxation")
    first = pyo.SolverFactory("dro").solve(m)
    assert first.solver.components["safe"].value > 0.11 and "UNSAFE" in dro.explain(m)
    for results in (first, pyo.SolverFactory("clarabel").solve(reformulated(m))):
        assert results.solver.guarantee == "relaxation" and "unsafe" in results.solver.message


def test_an_infeasible_approximation_says_that_the_model_may_not_be():
    relaxed = optimum(level_model(moment_set(1), segments=SEGMENTS, method="relaxation"))
    for room, words in ((1e-3, "may be feasible"), (-1e-3, "so is the model")):
        results = pyo.SolverFactory("dro").solve(
            level_model(moment_set(1), segments=SEGMENTS, bounds=(None, relaxed + room))
        )
        assert results.solver.termination_condition == "infeasible" and words in results.solver.message


def test_fixed_coefficients_are_projected_onto_their_span():
    m = level_model(moment_set(0, 30))
    m.safe.set_value([sum(m.z[j] * (j % k) for j in m.N) <= m.level for k in (2, 3)])
    assert {
        len(lmi.matrix)
        for part in dro.counterpart_of(reformulated(m).safe).component_objects(pyo.Constraint)
        if isinstance(part, dro.LMIConstraint)
        for lmi in part.values()
    } == {3}


def test_a_two_sided_row_gives_chebyshevs_bound_without_an_lmi():
    m = level_model(dro.MomentSet([3], [[4]]))
    m.safe.set_value(abs(m.z[0] - 3) <= m.level)
    assert optimum(m, "scip_direct") == pytest.approx(2 / np.sqrt(0.1), rel=1e-4)


@pytest.mark.parametrize(("size", "method"), [(60, "alternating"), (160, "bonferroni")])
def test_many_rows_do_without_lmis_and_are_evaluated_by_a_bound(size, method):
    m = level_model(dro.MomentSet(np.zeros(size), np.eye(size)), segments=[[j] for j in range(size)])
    assert pyo.SolverFactory("dro").solve(m).solver.components["safe"].method == method
    assert not m.safe.evaluate().exact
