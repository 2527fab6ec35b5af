import itertools
import tracemalloc

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from pyomo_dro import distortions, divergences, envelopes, utilities
from tests.support import Chance, optimum, reformulated, solve
from tests.trees import DEMANDS, KINDS, Seeded, extensive, newsvendor, newsvendor_costs, stock, stock_optimum

ROUTES = pytest.mark.parametrize("solver", ["dro", "highs"])
EVEN = dro.Scenarios(DEMANDS)
UNEVEN = dro.Scenarios([*DEMANDS, DEMANDS[1], [20, 20]], [0.1, 0.2, 0.25, 0.15, 0.2, 0.1, 0])
BALL, PENALTY = dro.DivergenceBall(UNEVEN, divergences.KL(), 0.1), dro.DivergencePenalty(UNEVEN, divergences.KL(), 3)
ROOTS = dro.Choquet(lambda event: (len(event) / 5) ** 0.5)


def closed_form(known, measure, target=0):
    """The newsvendor without a second stage."""
    m = pyo.ConcreteModel()
    m.z, m.x = dro.RandomParam(range(2), ambiguity=known), pyo.Var(range(2), bounds=(0, 10))
    cost = sum((1 + 0.2 * i) * m.x[i] + (3 + i) * dro.maximum(m.z[i] - m.x[i], 0) for i in range(2))
    m.obj = dro.RiskObjective(cost=cost - target, measure=measure)
    return optimum(m)


@pytest.mark.parametrize("has_rule", [False, True])
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)) + [(8, "chance")])
def test_seeded_trees_agree_with_cvxpy(seed, kind, has_rule):
    instance = Seeded(seed, kind, has_rule)
    expected = instance.optimum()
    for solver in "dro", "highs":
        m = instance.model()
        assert extensive(m, solver) == pytest.approx(expected, rel=1e-5, abs=1e-5)
        assert max(own.value for own in m.rows.evaluate().values()) < 1e-5


@pytest.mark.parametrize(
    ("known", "measure", "target", "other"),
    [
        (UNEVEN, dro.EVaR(0.3), 0, "clarabel"),
        (UNEVEN, dro.VaR(0.3), 0, "highs"),
        (UNEVEN, dro.CREM(), 16, "highs"),
        (UNEVEN, dro.CREM(utilities.Exponential(1)), 16, "clarabel"),
        (UNEVEN, dro.PEM(envelopes.Reciprocal()), 16, None),
        (EVEN, ROOTS, 0, "highs"),
        (BALL, dro.EVaR(0.6), 0, None),
        (BALL, dro.VaR(0.45), 0, "highs"),
        (BALL, dro.RDU(distortions.Gini(0.5), utilities.Exponential(10)), 0, "clarabel"),
        (PENALTY, dro.CVaR(0.7), 0, "clarabel"),
        (dro.Scenarios(DEMANDS[:3]), dro.RDU(distortions.Prelec(0.6)), 0, None),
        (dro.Scenarios(DEMANDS[:1]), dro.CVaR(0.3), 0, "highs"),
    ],
)
def test_every_measure_agrees_with_the_second_stage_in_closed_form(known, measure, target, other):
    expected = closed_form(known, measure, target)
    for solver in filter(None, ["dro", other]):
        assert extensive(newsvendor(known, measure, 10, target), solver) == pytest.approx(expected, rel=1e-4)


def test_a_pem_is_refused_without_the_bounds_that_make_it_exact():
    with pytest.raises(dro.ModelError, match=r"upper bound on 'y\["):
        solve(newsvendor(measure=dro.PEM(envelopes.Reciprocal()), target=16))


@ROUTES
def test_a_quantile_without_bounds_says_that_it_is_conservative(solver, caplog):
    best = min(np.sort(newsvendor_costs(x))[-2] for x in itertools.product(*DEMANDS.T))
    assert extensive(newsvendor(measure=dro.VaR(0.3), most=10), solver) == pytest.approx(best)
    assert not caplog.text
    assert extensive(newsvendor(measure=dro.VaR(0.3)), solver) > best
    assert "both bounds on the AdaptiveVar 'y[" in caplog.text


@pytest.mark.parametrize("known", [BALL, PENALTY])
def test_a_measure_that_the_set_lacks_is_refused_in_the_terms_of_the_model(known):
    with pytest.raises(dro.UnsupportedError, match="around Scenarios|capacity"):
        solve(newsvendor(known, ROOTS))


def test_an_error_names_the_adaptive_variable():
    m = newsvendor()
    m.product = dro.RobustConstraint(expr=m.z[0] * m.y[1] * m.y[0] <= 30)
    with pytest.raises(dro.ModelError, match=r"\*y\[0\]'"):
        solve(m)


@ROUTES
def test_a_chance_constraint_on_many_scenarios_leaves_out_the_largest_demands(solver):
    demands = np.random.default_rng(0).uniform(1, 9, (60, 2))
    m = newsvendor(dro.Scenarios(demands), most=10)
    m.rare = Chance(expr=m.y[0] <= 0.5, alpha=0.1)
    x = cp.Variable(2)
    cost = x @ [1, 1.2] + sum((3 + i) * cp.sum(cp.pos(demands[:, i] - x[i])) / 60 for i in range(2))
    expected = cp.Problem(cp.Minimize(cost), [x[0] >= np.sort(demands[:, 0])[-7] - 0.5]).solve("HIGHS")
    assert extensive(m, solver) == pytest.approx(expected)


def test_a_quantile_on_many_scenarios_agrees_with_enumeration():
    demands = np.random.default_rng(1).uniform(1, 9, (55, 2))
    best = min(np.sort(newsvendor_costs(x, demands))[-3] for x in itertools.product(*demands.T))
    m = newsvendor(dro.Scenarios(demands), dro.VaR(0.04), most=10)
    found = extensive(m)
    assert found == pytest.approx(np.sort(newsvendor_costs([m.x[0].value, m.x[1].value], demands))[-3])
    assert found == pytest.approx(closed_form(dro.Scenarios(demands), dro.VaR(0.04)))
    assert found <= best + 1e-9


def test_big_ms_take_no_table_of_scenarios_by_scenarios():
    m = newsvendor(dro.Scenarios(np.random.default_rng(0).uniform(1, 9, (4000, 2))), most=10)
    m.rare = Chance(expr=m.y[0] <= 0.5, alpha=0.1, method="mip", options={"max_binaries": 4000})
    tracemalloc.start()
    try:
        dro.explain(m.rare)
        assert tracemalloc.get_traced_memory()[1] < 8 * 4000**2
    finally:
        tracemalloc.stop()


@ROUTES
def test_the_price_of_a_row_is_that_of_moving_it_in_every_scenario(solver):
    m, moved = newsvendor(measure=dro.CVaR(0.7)), newsvendor(measure=dro.CVaR(0.7))
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    moved.extra = 1e-3
    rate = (extensive(moved) - extensive(m, solver)) / 1e-3
    assert m.dual[m.meet[0]] + m.dual[m.meet[1]] == pytest.approx(rate)
    assert solver != "dro" or [own.name for own in m.rc] == ["x[0]", "x[1]"]


def test_one_solver_follows_edits():
    m, solver = stock(), pyo.SolverFactory("dro")
    assert solver.solve(m).problem.upper_bound == pytest.approx(stock_optimum())
    m.price = 1.2
    assert solver.solve(m).problem.upper_bound == pytest.approx(stock_optimum(price=1.2))
    m.x.fix(1)
    m.y[1].depends_on = [m.z[0]]
    assert solver.solve(m).problem.upper_bound == pytest.approx(stock_optimum(1, 1.2, sees=(1, 1, 3)))


@pytest.mark.parametrize("prepare", [lambda m: m, reformulated])
def test_explain_shows_the_set_that_was_given(prepare):
    m = prepare(newsvendor(BALL))
    for member in m.obj, m.meet[0]:
        text = " ".join(str(dro.explain(member)).split())
        assert "set: DivergenceBall" in text and " n = " not in text


@ROUTES
def test_a_random_bound_gives_a_big_m_also_to_a_decision_that_sees_nothing(solver):
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(range(2), ambiguity=EVEN)
    m.y = dro.AdaptiveVar(depends_on=[], bounds=(0, 5 + m.z[0]))
    m.safe = Chance(expr=m.z[1] * m.y <= 30, alpha=0.25)
    m.obj = dro.RiskObjective(cost=-m.y, measure=dro.Expectation())
    assert optimum(m, solver) == pytest.approx(-30 / 6)
