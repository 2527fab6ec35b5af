"""Distortions and utilities that are not concave, against grids over the decisions and over the probabilities."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from benchmarks.families import Case
from tests.support import (
    allocation,
    cost,
    draws,
    label,
    moment_set,
    optimum,
    reformulated,
    risk_model,
    weighted_scenarios,
    weights,
)

D, F = dro.distortions, dro.divergences
INVERSE_S = D.PiecewiseLinear([(0, 0), (0.1, 0.25), (0.3, 0.45), (0.6, 0.6), (0.9, 0.85), (1, 1)])
CONVEX = D.PiecewiseLinear([(0, 0), (0.5, 0.2), (1, 1)])
SHAPES = [D.Prelec(0.6), D.TverskyKahneman(0.65), INVERSE_S, CONVEX, D.Custom(lambda p: p**2)]
KINKED = dro.utilities.PiecewiseLinear.through([(2, 0), (2.9, 0.3), (3.1, 0.9), (4, 1.4)])


def simplex(size, steps):
    points = np.array(list(itertools.product(range(steps + 1), repeat=size - 1)))
    points = points[points.sum(axis=1) <= steps]
    return np.column_stack([points, steps - points.sum(axis=1)]) / steps


def by_definition(measure, ambiguity, x, steps=300):
    """The risk of each row of x, with the worst case taken over a grid of probabilities."""
    centre = getattr(ambiguity, "center", ambiguity)
    qs, penalty = centre.probabilities[None], 0
    if centre is not ambiguity:
        qs = np.vstack([qs, simplex(len(centre), steps)])
        distances = ambiguity.divergence(qs / centre.probabilities) @ centre.probabilities
        if hasattr(ambiguity, "radius"):
            qs = qs[distances <= ambiguity.radius]
        else:
            penalty = ambiguity.weight * distances
    values, tables = [], {}
    for losses in -measure.utility(3 - np.atleast_2d(x) @ centre.samples.T):
        order = tuple(np.argsort(-losses))
        if order not in tables:
            tables[order] = measure.distortion(1 - np.cumsum(qs[:, order[::-1]], axis=1)[:, -2::-1])
        values.append((losses.min() - tables[order] @ np.diff(losses[list(order)]) - penalty).max())
    return np.array(values)


def bounds(m, **keywords):
    results = pyo.SolverFactory("dro").solve(m, **keywords)
    assert results.solver.termination_condition == "optimal", results.solver.message
    return results.problem.lower_bound, results.problem.upper_bound


@pytest.mark.parametrize("h", SHAPES, ids=label)
@pytest.mark.parametrize(("size", "rows"), [(2, 8), (3, 16)])
@pytest.mark.parametrize("engine", [None, "scip"])
def test_nominal_bounds_enclose_a_grid_search(h, size, rows, engine):
    scenarios = weighted_scenarios(size, rows, size)
    m = risk_model(scenarios, dro.RDU(h))
    lower, upper = bounds(m, engine=engine)
    grid = by_definition(dro.RDU(h), scenarios, simplex(size, 2000 if size == 2 else 90)).min()
    assert lower - 1e-7 <= grid and upper <= grid + 3.1e-4 and upper - lower <= 1e-4 * abs(upper)
    assert upper == pytest.approx(by_definition(dro.RDU(h), scenarios, weights(m))[0], abs=1e-6)


@pytest.mark.parametrize("h", [D.Prelec(0.65), INVERSE_S, CONVEX], ids=label)
@pytest.mark.parametrize("divergence", [F.Variation(), F.ModifiedChiSquared(), F.KL(), F.Hellinger()], ids=label)
@pytest.mark.parametrize("size", [2, 3])
@pytest.mark.slow
def test_robust_bounds_enclose_a_grid_search(h, divergence, size):
    ball = dro.DivergenceBall(weighted_scenarios(size + 4, 3 + (size == 3), size), divergence, 0.15)
    m, steps = risk_model(ball, dro.RDU(h)), 400 if size == 2 else 70
    lower, upper = bounds(m)
    grid = by_definition(dro.RDU(h), ball, simplex(size, 500 if size == 2 else 40), steps).min()
    # The grid of probabilities understates each risk a little, and that of decisions overstates the least.
    assert lower <= grid + 1.0 / steps and upper - lower <= 1e-4 * abs(upper)
    here = by_definition(dro.RDU(h), ball, weights(m), steps)[0]
    assert here - 1e-6 <= upper <= here + 1.0 / steps
    assert m.obj.evaluate().value == pytest.approx(upper, abs=1e-4)


@pytest.mark.parametrize("divergence", [F.Variation(), F.KL()], ids=label)
def test_a_penalty(divergence):
    penalty = dro.DivergencePenalty(weighted_scenarios(1, 3, 2), divergence, 0.15)
    lower, upper = bounds(risk_model(penalty, dro.RDU(D.Prelec(0.7))))
    grid = by_definition(dro.RDU(D.Prelec(0.7)), penalty, simplex(2, 400)).min()
    assert lower - 1e-3 <= grid <= upper + 1e-3


@pytest.mark.parametrize("h", [D.Prelec(0.6), INVERSE_S], ids=label)
def test_sos2_agrees_with_the_closed_form_for_the_variation(h):
    centre = weighted_scenarios(3, 7, 3)
    ball = dro.DivergenceBall(dro.Scenarios(centre.samples, [0, 0.3, 0.1, 0.1, 0.2, 0.2, 0.1]), F.Variation(), 0.3)
    assert optimum(risk_model(ball, dro.RDU(h), method="sos2")) == pytest.approx(
        optimum(risk_model(ball, dro.RDU(h))), rel=2e-4
    )


@pytest.mark.parametrize("divergence", [None, F.Variation(), F.ModifiedChiSquared()], ids=label)
def test_in_a_constraint(divergence):
    centre, measure = weighted_scenarios(6, 3, 2), dro.RDU(D.Prelec(0.6))
    ambiguity = dro.DivergenceBall(centre, divergence, 0.1) if divergence else centre
    grid = simplex(2, 2000)
    risks = by_definition(measure, ambiguity, grid, 600)
    far = int(risks[0] < risks[-1])
    limit = (risks.min() + risks[-far]) / 2
    m = allocation(ambiguity)
    m.risk = dro.Risk(cost=cost(m) - 3, measure=measure)
    m.limit = pyo.Constraint(expr=m.risk <= limit)
    m.obj = pyo.Objective(expr=m.x[1 - far], sense=pyo.maximize)
    assert optimum(m) == pytest.approx(grid[risks <= limit, 1 - far].max(), abs=5e-3)
    assert m.risk.evaluate().value <= limit + 1e-6


@pytest.mark.parametrize("solver", ["scip_direct", "dro"])
def test_reformulation_is_exact_for_polylines_and_else_safe(solver):
    scenarios = weighted_scenarios(2, 8, 2)
    for h, slack in ((INVERSE_S, 3e-4), (D.Prelec(0.6), 2e-3)):
        m = reformulated(risk_model(scenarios, dro.RDU(h)))
        assert pyo.SolverFactory(solver).solve(m).solver.termination_condition == "optimal"
        assert pyo.value(m.obj) == pytest.approx(
            by_definition(dro.RDU(h), scenarios, simplex(2, 4000)).min(), abs=slack
        )


@pytest.mark.parametrize(
    ("h", "keywords"),
    [(INVERSE_S, {}), (D.DualPower(2), {}), (D.CVaR(0.5), {"engine": "highs"})],
    ids=["inverse-S", "concave", "highs"],
)
def test_a_utility_that_is_not_concave(h, keywords):
    scenarios, measure = weighted_scenarios(5, 6, 2), dro.RDU(h, KINKED)
    found = optimum(risk_model(scenarios, measure), **keywords)
    assert found == pytest.approx(by_definition(measure, scenarios, simplex(2, 5000)).min(), abs=2e-4)


def test_sos2_is_native_or_binary():
    scenarios, measure = weighted_scenarios(5, 6, 2), dro.RDU(D.CVaR(0.5), KINKED)
    native, binary = (
        reformulated(risk_model(scenarios, measure, options={"sos2": form})) for form in ("native", "binary")
    )
    assert list(native.component_objects(pyo.SOSConstraint)) and not list(binary.component_objects(pyo.SOSConstraint))
    assert optimum(binary, "highs") == pytest.approx(optimum(native, "scip_direct"), abs=2e-4)


@pytest.mark.parametrize("utility", [dro.utilities.Exponential(2), dro.utilities.Log()], ids=label)
def test_a_concave_utility(utility):
    scenarios, measure = weighted_scenarios(5, 5, 2), dro.RDU(INVERSE_S, utility)
    assert optimum(risk_model(scenarios, measure)) == pytest.approx(
        by_definition(measure, scenarios, simplex(2, 3000)).min(), abs=2e-4
    )


@pytest.mark.parametrize("h", SHAPES, ids=label)
def test_the_inflection_point_splits_concave_from_convex(h):
    for start, end, sign in ((0, h.inflection, -1), (h.inflection, 1, 1)):
        assert (sign * np.diff(h(np.linspace(start, end, 400)), 2) >= -1e-12).all()


@pytest.mark.parametrize("h", SHAPES[:2], ids=label)
def test_slopes_and_bounding_polylines(h):
    p = np.linspace(0.01, 0.99, 50)
    assert h.slope(p) == pytest.approx((h(p + 1e-7) - h(p - 1e-7)) / 2e-7, rel=1e-6)
    table = dro.measures.polyline.Polyline(x := np.linspace(0, 1, 3001), h(x))
    for side in (1, -1):
        line = table.simplified(1e-3, side)
        misses = side * (line(x) - h(x))
        assert misses.min() >= -1e-12 and misses.max() <= 2e-3 and len(line) < 60


def test_refusals():
    with pytest.raises(dro.DROError, match="not concave, convex or inverse-S"):
        D.PiecewiseLinear([(0, 0), (0.3, 0.1), (0.6, 0.9), (1, 1)])
    with pytest.raises(dro.DROError, match="concave distortion"):
        optimum(risk_model(moment_set(0), dro.RDU(INVERSE_S)))
    with pytest.raises(dro.DROError, match="no method 'cutting_plane'"):
        optimum(risk_model(weighted_scenarios(0), dro.RDU(INVERSE_S), method="cutting_plane"))
    with pytest.raises(dro.DROError, match="not concave"):
        dro.CREM(utility=KINKED)
    m = risk_model(weighted_scenarios(0), dro.RDU(INVERSE_S))
    m.x.domain = pyo.Reals
    with pytest.raises(dro.DROError, match=r"both bounds on 'x\[0\]'"):
        optimum(m)


@pytest.mark.parametrize(
    "utility",
    [dro.utilities.Exponential(3), dro.utilities.Log(), dro.utilities.Power(0.3)],
    ids=label,
)
def test_branching_on_the_weights_takes_smooth_utilities(utility):
    scenarios, measure = weighted_scenarios(3, 40, 3), dro.RDU(D.Prelec(0.6), utility)
    results = pyo.SolverFactory("dro").solve(m := risk_model(scenarios, measure))
    grid = by_definition(measure, scenarios, simplex(3, 90)).min()
    assert results.solver.engine == "branching" and results.solver.termination_condition == "optimal"
    assert results.problem.lower_bound - 1e-9 <= grid and results.problem.upper_bound <= grid + 1e-4 * abs(grid)
    assert results.problem.upper_bound == pytest.approx(by_definition(measure, scenarios, weights(m))[0], abs=1e-6)


def test_scip_and_branching_agree_on_ten_assets():
    """With its default ordering, the Ipopt inside SCIP aborts the process on this model."""
    costs = -np.random.default_rng(0).normal(np.linspace(0.01, 0.06, 10), np.linspace(0.03, 0.15, 10), (100, 10))
    m = risk_model(dro.Scenarios(costs + 3), dro.RDU(D.Prelec(0.6)))
    lower, upper = bounds(m)
    assert bounds(m, engine="scip") == pytest.approx((lower, upper), rel=2e-4)
    cut_short = pyo.SolverFactory("dro").solve(m, engine="scip", time_limit=3, options={"nlp/disable": False})
    assert cut_short.problem.lower_bound <= upper


def test_a_breakdown_in_scip_is_tried_again_with_other_settings():
    case = Case("scenarios", "Prelec", "demands", "bilinear", seed=1000, rows=6, size=3)
    lower, upper = bounds(case.build())
    costs = (case.samples[:, :2] + 0.5 - simplex(2, 2000)[:, None]).max(axis=2)
    grid = (-np.sort(-costs) @ np.diff(D.Prelec(0.65)(np.linspace(0, 1, 7)))).min()
    assert lower - 1e-7 <= grid <= upper + 1e-3


def test_a_solution_within_scip_s_tolerance_of_the_budget_counts():
    m = risk_model(dro.Scenarios(draws(0, 6, 12) / 3 + 2.9), dro.RDU(D.Prelec(0.65), dro.utilities.Exponential(0.5)))
    lower, upper = bounds(m, engine="scip")
    assert upper - lower <= 1e-4 and upper == pytest.approx(by_definition(m.obj.measure, m.z.ambiguity, weights(m))[0])
