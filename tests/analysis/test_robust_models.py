"""The analyses and pictures on models with robust constraints and decision rules."""

import itertools

import matplotlib
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_dro as dro
from pyomo_dro.analysis.members import as_written

matplotlib.use("Agg")
Chance = dro.DistributionallyRobustChanceConstraint
BOX = dro.Box([0, 0], [10, 10])
DATA = np.random.default_rng(0).uniform(-2, 12, (50, 2))


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


def solved(m):
    assert pyo.check_optimal_termination(pyo.SolverFactory("dro").solve(m))
    return m


def following(known=BOX):
    """The only policy is y[t] = the demand so far, and the best size on the box is 20."""
    m = pyo.ConcreteModel()
    m.d, m.size = dro.RandomParam(range(2), ambiguity=known), pyo.Var()
    m.y = dro.AdaptiveVar(range(3), depends_on=lambda m, t: [m.d[s] for s in range(t)], policy="affine", bounds=(0, 25))
    m.balance = dro.RobustConstraint(range(3), rule=lambda m, t: m.y[t] == sum(m.d[s] for s in range(t)))
    m.fits = dro.RobustConstraint(expr=m.y[2] <= m.size)
    m.obj = dro.RiskObjective(cost=m.size + m.y[1], measure=dro.WorstCase())
    return m


def shortfall(known, policy):
    m = pyo.ConcreteModel()
    m.d = dro.RandomParam(range(2), ambiguity=known)
    m.y = dro.AdaptiveVar(range(2), depends_on=m.d, policy=policy, domain=pyo.NonNegativeReals)
    m.short = dro.RobustConstraint(range(2), rule=lambda m, j: m.y[j] >= m.d[j] - 5)
    m.obj = dro.RiskObjective(cost=m.y[0] + 2 * m.y[1], measure=dro.CVaR(0.2))
    return m


def transformed(m, name="dro.reformulate"):
    pyo.TransformationFactory(name).apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    return m


@pytest.mark.parametrize("solve", [solved, transformed])
def test_violations_are_counted_and_measured(solve):
    test, total = dro.out_of_sample(solve(following()), DATA), DATA.sum(axis=1)
    over, row = np.maximum(total - 20, 0), test.row("fits")
    assert test.violations["fits"] == pytest.approx(over) and over.any()
    assert (row["violation_rate"], row["largest_violation"]) == pytest.approx(((over > 0).mean(), over.max()))
    assert row["mean_violation"] == pytest.approx(over[over > 0].mean())
    assert row["rate_upper"] == pytest.approx(stats.binomtest(int((over > 0).sum()), 50).proportion_ci().high)
    assert test.violations["y[1]"] == pytest.approx(np.maximum(-DATA[:, 0], 0))
    assert not any(test.row(f"balance[{t}]")["violation_rate"] for t in range(3))
    assert test.violation_rate == pytest.approx(((total > 20) | (total < 0) | (DATA[:, 0] < 0)).mean())
    assert test.row("obj")["risk"] == test.objective == pytest.approx(20 + DATA[:, 0].max())


def test_an_equality_fails_on_both_sides_and_the_corners_of_the_set_hold():
    m = solved(following())
    assert dro.out_of_sample(m, list(itertools.product([0, 10], repeat=2))).violation_rate == 0
    m.level = dro.RobustConstraint(expr=m.y[1] == 5)
    assert dro.out_of_sample(m.level, DATA).violations["level"] == pytest.approx(np.abs(DATA[:, 0] - 5))


def lifted_set():
    return dro.LiftedSet(
        dimension=2,
        auxiliaries=2,
        support=lambda z, u: [(z[j] - 5) ** 2 <= u[j] for j in range(2)],
        expectations=lambda z, u: [*(z[j] == 5 for j in range(2)), *(u[j] <= 4 for j in range(2))],
    )


def ball():
    return dro.WassersteinBall([[2, 7], [6, 3], [8, 8]], 0.3, lower=0, upper=10)


@pytest.mark.parametrize(
    "known, policy", [(ball, "affine"), (ball, "piecewise"), (ball, "lifted"), (lifted_set, "lifted")]
)
def test_risks_and_chance_constraints_follow_the_rules_of_every_policy(known, policy):
    m, data = solved(shortfall(known(), policy)), DATA.clip(0, 10)
    m.seldom = Chance(expr=m.y[0] <= 2, alpha=0.1)
    test, y = dro.out_of_sample(m, data), m.y.at(data)
    costs = y[0] + 2 * y[1]
    assert test.costs["obj"] == pytest.approx(costs) and test.objective == pytest.approx(np.sort(costs)[-10:].mean())
    assert test.row("seldom")["violation_rate"] == (y[0] > 2).mean() and test.violation_rate == 0


def test_a_sweep_over_budgets_has_the_price_the_violations_and_the_rules():
    data = DATA.clip(0, 10)
    table = dro.sweep(lambda budget: following(dro.Budget([5, 5], 5, budget)), [1, 2], samples=data)
    assert table["objective"] == pytest.approx([25, 30]) and table["guarantee"] == ["safe"] * 2
    assert table["violation_rate"] == pytest.approx([(data.sum(axis=1) > 15 + 1e-6).mean(), 0])
    assert table.solutions[1]["y_rule[2,'d[1]']"] == pytest.approx(1)


def test_calibration_picks_the_least_budget_that_holds_often_enough():
    def build(samples, budget):
        return following(dro.Budget([5, 5], 5, budget))

    data, budgets = DATA.clip(0, 10), [0.2, 1.2, 2]
    table = dro.calibrate(build, data, budgets, folds=2, reliability=0.7)
    fits = [(data.sum(axis=1) <= 10 + 5 * own).mean() for own in budgets]
    costs_no_more = [(data[:, 0] <= 5 + 5 * own).mean() for own in budgets]
    assert table["reliability"] == pytest.approx(np.minimum(fits, costs_no_more))
    assert table.best == 1.2 and table["feasible"] == [False, False, True]
    assert "reliability=" in dro.calibrate(build, data, [0.2], folds=2).caption


def test_compare_tries_policies_and_methods():
    m = transformed(shortfall(ball(), "affine"))
    table = dro.compare(m, m.y)
    assert table["method"] == ["affine", "piecewise", "lifted", "full"] and table["size"][0] == "6 coefficients"
    assert table["objective"] == pytest.approx([pyo.value(solved(shortfall(ball(), p)).obj) for p in table["method"]])
    assert m.y.policy == "affine" and not m.short.active
    assert dro.compare(following(), "fits")["objective"] == pytest.approx([30, 30])


def test_a_copy_as_written_has_its_rules_and_no_counterparts():
    copy = as_written(transformed(following()))
    assert all(own.active for own in (copy.fits, *copy.y.values())) and copy.y[2].at([3, 4]) == pytest.approx(7)
    assert pyo.value(solved(copy).obj) == pytest.approx(30)


@pytest.mark.parametrize("known, policy, count", [(ball, "affine", 6), (lifted_set, "auto", 10)])
def test_explain_agrees_with_the_results_before_and_after_reformulation(known, policy, count):
    m = shortfall(known(), policy)
    before, report = dro.explain(m), pyo.SolverFactory("dro").solve(m).solver.components["y[0]"]
    pyo.TransformationFactory("dro.reformulate").apply_to(m)
    for text in before, dro.explain(m):
        section = " ".join(text.split("\n\n")[0].split())
        assert section.startswith(f"y decisions: 2 policy: {report.method}") and "sees: all of d" in section
        assert f"terms: {count} coefficients" in section and f"guarantee: {report.guarantee}" in section
        assert "short[1]" in text and "problem:" not in text


def test_explain_tells_stages_constants_and_idle_variables():
    m = following()
    m.idle = dro.AdaptiveVar(depends_on=m.d)
    assert "affine for 2 and constant for 1" in dro.explain(m.y) and "0 to 2 of the 2 entries" in dro.explain(m.y)
    assert "exact" in dro.explain(m.y[0]) and "no part" in dro.explain(m.idle)
    assert "the worst case of the cost" in dro.explain(m.obj) and "0 + 1*d[0]" in dro.explain(solved(m).y[1])
    assert "nominal" in dro.explain(transformed(following(), "dro.nominal").y)


def test_the_originals_of_a_robustified_model_can_be_named():
    m = pyo.ConcreteModel()
    m.d, m.y = pyo.Param(range(2), initialize=5, mutable=True), pyo.Var(range(2))
    m.meet, m.obj = pyo.Constraint(range(2), rule=lambda m, j: m.y[j] == m.d[j]), pyo.Objective(expr=m.y[0] + m.y[1])
    pyo.TransformationFactory("dro.robustify").apply_to(m, m.d, BOX, adaptive=[m.y], policy="affine")
    assert dro.out_of_sample(solved(m), {"d": DATA}).objective == pytest.approx(DATA.sum(axis=1).max())
    assert "6 coefficients" in dro.explain(m.y) and dro.compare(m, m.y, "affine")["objective"] == pytest.approx([20])
    assert dro.plots.decision_rule(m.y[0], m.d[0]).get_xlabel() == "d[0]"


def test_the_probability_bound_of_a_set_holds_for_coin_flips_and_normal_entries():
    budget = dro.Budget([0] * 16, 1, 6)
    assert stats.binom.sf(11, 16, 0.5) <= dro.probability_bound(budget) == dro.probability_bound(6, 16)
    assert stats.norm.sf(2) <= dro.probability_bound(dro.Ellipsoid([0, 0], np.eye(2), 2)) == pytest.approx(np.exp(-2))
    assert dro.probability_bound(dro.Budget([0] * 3, [1, 1, 0], 2)) == dro.probability_bound(BOX) == 0
    with pytest.raises(dro.UnsupportedError, match="out_of_sample"):
        dro.probability_bound(ball())


def test_the_support_table_lists_the_robust_methods():
    methods = {(row["measure"], row["set"]): row["methods"] for row in dro.support_table()}
    assert all("dual (exact)" in methods[measure, "LiftedSet"] for measure in ("Robust", "WorstCase"))


def area(ax):
    x, y = ax.patches[0].get_xy().T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def line(ax, label):
    return next(own for own in ax.lines if own.get_label().startswith(label)).get_xydata()


def test_a_set_is_drawn_with_its_area():
    assert area(dro.plots.uncertainty_set(dro.Budget([0, 9, 0], [1, 7, 1e4], 1.5), [0, 2])) == pytest.approx(3.5e4)
    assert area(dro.plots.uncertainty_set(dro.Ellipsoid([0, 0], [[2, 1], [1, 1]]))) == pytest.approx(np.pi, rel=5e-3)
    assert line(dro.plots.uncertainty_set(dro.Scenarios(DATA)), "scenarios") == pytest.approx(DATA)


def test_a_set_without_end_is_cut_by_its_edges():
    ax = dro.plots.uncertainty_set(dro.Polytope([[-1, 0], [1, -1]], [0, 1]))
    x, y = ax.patches[0].get_xy().T
    assert x.min() == pytest.approx(0, abs=1e-4) and (x - y).max() == pytest.approx(1, abs=1e-2)
    assert "unbounded" in ax.patches[0].get_label()


def test_the_worst_point_is_marked():
    ax = dro.plots.uncertainty_set(solved(following(dro.Budget([5, 5], [5, 2], 1.5))).fits, samples=DATA)
    assert line(ax, "worst point")[0] == pytest.approx([10, 6]) and ax.get_xlabel() == "d[0]"


def test_a_policy_is_drawn_along_paths_and_against_an_entry():
    m = solved(following())
    ax = dro.plots.policy(m.y, [[1, 2], [3, 6]])
    assert [own.get_ydata() for own in ax.lines[:3]] == pytest.approx(np.array([[0, 1, 3], [0, 3, 9], [0, 2, 6]]))
    assert line(ax, "upper bound")[:, 1] == pytest.approx([25] * 3)
    x, y = line(dro.plots.decision_rule(m.y[2], m.d[1], at={0: 3}), "y[2]").T
    assert (x[0], x[-1]) == (0, 10) and y == pytest.approx(3 + x)


def test_the_feasible_region_takes_robust_constraints():
    m = pyo.ConcreteModel()
    m.x, m.a = pyo.Var(range(2), bounds=(0, 10)), dro.RandomParam(range(2), ambiguity=dro.Box([1, 1], 2))
    m.fits = dro.RobustConstraint(expr=m.a @ m.x <= 10)
    regions = dro.plots.feasible_region(m, m.x[0], m.x[1], points=8).collections
    assert [own.get_paths()[0].vertices.sum(axis=1).max() for own in regions] == pytest.approx([10 / 1.5, 5])


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda m: dro.plots.probabilities(m.fits), "uncertainty_set"),
        (lambda m: dro.plots.probabilities(m.obj), "uncertainty_set"),
        (lambda m: dro.plots.envelope(solved(m).fits, DATA), "no envelope"),
        (lambda m: dro.plots.feasible_region(m, m.y[1], m.y[2]), "single variables"),
        (lambda m: dro.plots.uncertainty_set(dro.Box([0] * 3, 1)), "Choose two"),
        (lambda m: dro.plots.uncertainty_set(m.d, [0, 7]), "no entry 7"),
        (lambda m: dro.plots.uncertainty_set(m.size), "Pass a set"),
        (lambda m: dro.plots.policy(m.size, DATA), "AdaptiveVar"),
        (lambda m: dro.plots.policy(m.y[1], DATA), "decision_rule"),
        (lambda m: dro.plots.decision_rule(m.y[2]), r"entry=d\[0\]"),
        (lambda m: dro.plots.policy(m.y, DATA), "Solve the model first"),
        (lambda m: dro.out_of_sample(m, DATA), "Solve the model first"),
        (lambda m: dro.conservatism(m.fits), "policy_gap"),
    ],
)
def test_wrong_use_is_told_the_way_out(call, message):
    with pytest.raises(dro.DROError, match=message):
        call(following())
