import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, solve
from tests.trees import DEMANDS, KINDS, PATHS, Seeded, extensive, newsvendor, newsvendor_costs, stock, stock_optimum

ROUTES = pytest.mark.parametrize("solver", ["dro", "highs"])


def test_a_first_stage_that_is_set_by_hand_needs_no_solve():
    m = newsvendor(measure=dro.CVaR(0.4), most=3)
    m.x[0], m.x[1] = 5, 4.5
    assert m.obj.evaluate().value == pytest.approx(np.sort(newsvendor_costs([5, 4.5]))[-2:].mean())
    m.x[0] = 2.5
    m.rare = Chance(expr=m.y[1] <= 9, alpha=0.1)
    found, tested = m.obj.evaluate(), dro.out_of_sample(m, DEMANDS)
    assert (found.value, found.infeasible, tested.infeasible) == (np.inf, 2, 2)
    assert tested.costs["obj"] == pytest.approx(np.where(DEMANDS[:, 0] > 5.5, np.inf, newsvendor_costs([2.5, 4.5])))
    assert [row["violation_rate"] for row in tested if row["component"] == "rare"] == [m.rare.evaluate().value] == [0.4]


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_a_tree_is_solved_afresh_for_any_first_stage(seed, kind):
    instance, first = Seeded(seed, kind), np.array([0.3, -0.2])
    m = instance.model()
    if seed % 2:
        solve(m)
    m.x[0], m.x[1] = first
    expected = instance.optimum(first)
    assert np.isfinite(expected)
    assert m.obj.evaluate().value == pytest.approx(expected, rel=1e-5, abs=1e-5)


@ROUTES
def test_a_tree_follows_every_edit(solver):
    m, paths = stock(), PATHS[:5] + 0.5
    extensive(m, solver)
    edits = [
        (lambda: m.x.set_value(1), {"x": 1}),
        (lambda: m.price.set_value(1.2), {"price": 1.2}),
        (lambda: m.y.setub(4), {"most": 4}),
        (lambda: setattr(m.obj, "measure", dro.CVaR(0.5)), {"tail": 0.5}),
        (lambda: m.x.set_value(3), {"x": 3}),
        (lambda: setattr(m.z, "ambiguity", dro.Scenarios(paths)), {"paths": paths}),
        (lambda: setattr(m.y[2], "depends_on", [m.z[0], m.z[1]]), {"sees": (1, 2, 2)}),
    ]
    state = {}
    for edit, change in edits:
        edit()
        state |= change
        assert m.obj.evaluate().value == pytest.approx(stock_optimum(**state))


@ROUTES
def test_a_tree_follows_the_weights_and_limits_of_its_risks(solver):
    m = stock()
    m.x.fix(1)
    m.weight, m.most = pyo.Param(initialize=0.1, mutable=True), pyo.Param(initialize=9, mutable=True)
    m.cost = dro.Risk(cost=m.obj.entries[0], measure=dro.Expectation())
    m.last = dro.Risk(cost=m.y[2], measure=dro.Expectation())
    m.limit = pyo.Constraint(expr=m.last <= m.most)
    m.del_component("obj")
    m.price, m.obj = 0.5, pyo.Objective(expr=m.cost + m.weight * m.last)
    assert extensive(m, solver) == pytest.approx(stock_optimum(1, 0.5, weight=0.1))
    for m.weight, m.most in (5, 9), (0.1, 0.5):
        total = m.cost.evaluate().value + m.weight.value * m.last.evaluate().value
        assert total == pytest.approx(stock_optimum(1, 0.5, weight=m.weight.value, limit=m.most.value))


def test_scenarios_of_a_tree_that_no_decisions_can_serve_are_counted():
    m = stock(most=3)
    extensive(m)
    m.x = 0.5
    short = (np.cumsum(PATHS - 3, axis=1) > 0.5).any(axis=1)
    found, tested = m.obj.evaluate(), dro.out_of_sample(m, PATHS)
    assert (found.value, found.infeasible, tested.infeasible) == (np.inf, short.sum(), short.sum())
    assert np.isinf(tested.costs["obj"]).tolist() == short.tolist()


def test_two_trees_that_share_a_limit():
    m = pyo.ConcreteModel()
    m.a, m.b = stock(), stock()
    for own in m.a, m.b:
        own.x.fix(1)
        own.price = 0.5
        own.cost = dro.Risk(cost=own.obj.entries[0], measure=dro.Expectation())
        own.last = dro.Risk(cost=own.y[2], measure=dro.Expectation())
        own.del_component("obj")
    m.limit, m.obj = pyo.Constraint(expr=m.a.last + m.b.last <= 1), pyo.Objective(expr=m.a.cost + m.b.cost)
    for solver in "dro", "highs":
        copy = m.clone()
        assert extensive(copy, solver) == pytest.approx(2 * stock_optimum(1, 0.5, limit=0.5))
        assert copy.a.last.evaluate().value + copy.b.last.evaluate().value == pytest.approx(1)


def test_a_nominal_plan_on_a_tree_gets_the_best_later_decisions():
    m = stock()
    pyo.TransformationFactory("dro.nominal").apply_to(m)
    solve(m)
    assert m.obj.evaluate().value == pytest.approx(stock_optimum(PATHS.sum(axis=1).mean()))


@ROUTES
def test_exact_recourse_has_no_policy_gap(solver):
    m = stock(dro.CVaR(0.7))
    extensive(m, solver)
    found = dro.policy_gap(m)
    assert (found.value, found.bound) == pytest.approx((stock_optimum(tail=0.7),) * 2)


def test_the_policy_gap_of_a_rule_beside_exact_recourse():
    m = newsvendor()
    m.y[1].setub(0)
    m.w = dro.AdaptiveVar(depends_on=m.z[1], policy="affine", bounds=(0, None))
    m.meet[1] = m.x[1] + m.w >= m.z[1]
    m.obj.set_value(m.obj.entries[0] + 4 * m.w)
    solve(m)
    assert dro.policy_gap(m).bound == pytest.approx(min(newsvendor_costs([i, j]).mean() for i, j in np.ndindex(9, 9)))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_plots_of_the_costs():
    pytest.importorskip("matplotlib")
    from matplotlib.figure import Figure

    p = np.array([0.1, 0.2, 0.3, 0.15, 0.25])
    m = newsvendor(dro.DivergenceBall(dro.Scenarios(DEMANDS, p), dro.divergences.Variation(), 0.1), most=4)
    m.x[0], m.x[1] = 4, 4
    heights = [bar.get_height() for bar in dro.plots.probabilities(m.obj, Figure().subplots()).patches]
    ranked = p[np.argsort(newsvendor_costs([4, 4]))]
    assert heights == pytest.approx([*ranked, *ranked + [-0.05, 0, 0, 0, 0.05]])
    (line,) = dro.plots.cost_distribution(dro.out_of_sample(m, [*DEMANDS, [20, 20]]), Figure().subplots()).lines
    assert np.isinf(line.get_xdata()).tolist() == (line.get_ydata() > 0.8).tolist()


@pytest.mark.parametrize("measure", [dro.VaR(0.3), dro.CREM(), dro.EVaR(0.5)], ids=repr)
def test_any_measure_of_a_tree_is_that_of_a_solve_with_the_first_stage_fixed(measure):
    m, fixed = stock(measure), stock(measure)
    for own in m, fixed:
        own.obj.set_value(own.obj.entries[0] - 10.5)
    m.x = 2
    fixed.x.fix(2)
    assert m.obj.evaluate().value == pytest.approx(solve(fixed).problem.upper_bound, rel=1e-5)


def test_later_decisions_with_crossed_or_missing_bounds():
    m = stock(most=None)
    m.x, m.price = 2, -1
    with pytest.raises(dro.ModelError, match="without end"):
        m.obj.evaluate()
    m.y[1].bounds = 3, 2
    with pytest.raises(dro.ModelError, match="no value within its bounds"):
        m.obj.evaluate()
