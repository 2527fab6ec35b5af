import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import (
    Chance,
    allocation,
    cost,
    draws,
    level_model,
    marginal_set,
    moment_set,
    printed,
    reformulated,
    risk_model,
    solve,
)


def test_before_and_after_the_transformation():
    m = level_model(moment_set(0), segments=[[0, 2]])
    before, text = printed(m), dro.explain(m)
    assert printed(m) == before
    for part in (
        "safe",
        "socp",
        "exact",
        "Theorem 1",
        "2 of its 4 entries",
        "cone of dimension 3",
        "clarabel, scip",
        "lmi",
    ):
        assert part in text
    after, others = dro.explain(reformulated(m)).split("also:")
    assert [line for line in after.splitlines() if "safe_counterpart" not in line] == text.split("also:")[
        0
    ].splitlines()
    assert "lmi" in others and "alternating" not in others  # a transformation runs no algorithm


def test_many_members_and_faulty_ones():
    m = level_model(moment_set(0))
    m.many = Chance(range(50), rule=lambda m, i: m.z[0] * m.z[1] <= i, alpha=0.1)
    text = dro.explain(m)
    assert "47 more members" in text and "product of random parameters" in text
    assert dro.explain(m.many[40]).startswith("many[40]")
    assert "no uncertain components" in dro.explain(pyo.ConcreteModel())


def fields(text):
    """The last value of each field, with its continuation lines."""
    found, key = {}, ""
    for line in text.splitlines():
        key = line[:15].strip().rstrip(":") or key
        found[key] = (found.get(key, "") if not line[:15].strip() else "") + " " + line[15:]
    return {key: text.strip() for key, text in found.items()}


def risk_in_an_objective(ambiguity, measure, choose=None):
    m = allocation(ambiguity, choose)
    m.risk = dro.Risk(cost=cost(m), measure=measure)
    m.obj = pyo.Objective(expr=m.risk)
    return m


BALL = dro.DivergenceBall(dro.Scenarios(draws(0, 60)), dro.divergences.KL(), 0.05)
UNIFORM = dro.Independent([dro.Uniform(j, 9 - j) for j in range(4)])


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: level_model(moment_set(0), choose=2), "closed form"),
        (lambda: level_model(marginal_set(0)), "closed form"),
        (lambda: level_model(moment_set(0), method="lmi"), "you asked for it"),
        (lambda: risk_in_an_objective(UNIFORM, dro.EVaR(0.1), 2), "a few solves of the nominal problem"),
        (lambda: risk_in_an_objective(UNIFORM, dro.EVaR(0.1)), "a uniform entry"),
        (lambda: risk_in_an_objective(BALL, dro.CVaR(0.1)), "one program beats cutting planes"),
        (lambda: risk_in_an_objective(BALL, dro.CVaR(0.1), 2), "beside discrete choices"),
    ],
)
def test_it_names_the_method_and_the_engine_that_the_solve_uses(build, reason):
    told, results = fields(dro.explain(m := build())), solve(m)
    (report,) = results.solver.components.values()
    assert told["method"].startswith(report.method + " (") and reason in told["method"]
    assert told["engine"].startswith((results.solver.engine + " (", "for each step"))
    assert fields(dro.explain(m.risk if hasattr(m, "risk") else m.safe))["method"] == told["method"]


def test_it_says_what_was_passed_over_and_which_engine_cannot_serve():
    m = level_model(moment_set(0), segments=[[0, 1], [2, 3]])
    assert "'socp' takes one row" in fields(dro.explain(m))["passed over"]
    assert "highs cannot take a second-order cone" in dro.explain(level_model(moment_set(0)), engine="highs")


def test_alternatives_differ_from_the_choice_and_from_each_other():
    assert fields(dro.explain(level_model(marginal_set(0))))["also"] == "socp (exact)"
    assert fields(dro.explain(risk_model(BALL, dro.CVaR(0.1))))["also"] == "cutting_plane (exact)"


def test_symbols_are_defined_once():
    m = level_model(moment_set(0))
    m.again = Chance(expr=m.z[0] * m.x[0] <= m.level, alpha=0.2)
    text = dro.explain(m)
    assert text.count("kappa: the safety factor") == text.count("Sigma: the covariance") == 1
    assert text.markdown.count(r"- $\kappa$: ") == 1


def test_a_fault_elsewhere_in_the_model_is_told_and_stops_nothing():
    m = level_model(moment_set(0))
    m.unset = pyo.Param(mutable=True)
    m.other = pyo.Var(bounds=(0, m.unset))
    m.row = pyo.Constraint(expr=m.other <= 1)
    told = fields(dro.explain(m))
    assert told["method"].startswith("socp") and "A bound of 'other' has no value" in told["problem"]
    assert set(dro.compare(m, m.safe)["status"]) == {"error"}
