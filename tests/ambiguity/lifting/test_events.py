"""One decision rule for each part of a mixture, against an event-wise model in CVXPY."""

from itertools import product

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dro as dro
from tests.support import Chance, optimum, solve

APART = np.array([[[0.0, 1], [4, 5]], [[6, 3], [9, 12]], [[1, 8], [3, 11]]])  # the ends of three boxes
OVERLAPPING = np.array([[[0.0, 1], [7, 6]], [[4, 3], [9, 12]], [[1, 5], [5, 11]]])
P, SHARES = np.array([0.5, 0.2, 0.3]), np.array([0.4, 0.7])


def means(boxes):
    return boxes[:, 0] + SHARES * (boxes[:, 1] - boxes[:, 0])


def mixture(boxes, **keywords):
    parts = [dro.LiftedSet.from_range(mean, *box) for mean, box in zip(means(boxes), boxes, strict=True)]
    return dro.Mixture(dict(zip("abc", parts, strict=True)), P, **keywords)


def model(known, policy, measure, staged=False):
    """Stock two places now. Then move some from the first to the second, and buy what is missing."""
    m = pyo.ConcreteModel()
    m.d, m.x = dro.RandomParam([0, 1], ambiguity=known), pyo.Var([0, 1], bounds=(0, 20))
    m.move = dro.AdaptiveVar(depends_on=[m.d[0]] if staged else m.d, policy=policy, bounds=(0, None))
    m.buy = dro.AdaptiveVar([0, 1], depends_on=m.d, policy=policy, bounds=(0, None))
    m.meet = dro.RobustConstraint([0, 1], rule=lambda m, j: m.x[j] + (2 * j - 1) * m.move + m.buy[j] >= m.d[j])
    m.obj = dro.RiskObjective(cost=m.x[0] + 1.2 * m.x[1] + 0.3 * m.move + 2 * m.buy[0] + 3 * m.buy[1], measure=measure)
    return m


def by_hand(boxes, alpha, moves, buys, sees=(1, 1), upper=P):
    """`moves` and `buys` number the rule that each part has. An affine row holds on a box if it does at the corners."""
    x, t, rows, values = cp.Variable(2, bounds=[0, 20]), cp.Variable(), [], []
    move_rules, buy_rules = [cp.Variable(3) for _ in boxes], [cp.Variable((3, 2)) for _ in boxes]
    for box, mean, first, second in zip(boxes, means(boxes), moves, buys, strict=True):
        corners = np.array([[1, *corner] for corner in product(*box.T)])
        move, buy, above = corners * [1, *sees] @ move_rules[first], corners @ buy_rules[second], cp.Variable(3)
        cost = x @ [1, 1.2] + 0.3 * move + buy @ [2, 3]
        rows += [move >= 0, buy >= 0, corners @ above >= cp.pos(cost - t)]
        rows += [x[0] - move + buy[:, 0] >= corners[:, 1], x[1] + move + buy[:, 1] >= corners[:, 2]]
        values.append(np.append(1, mean) @ above)
    level = cp.Variable()  # the dual of the worst mix below `upper`
    worst = level + upper @ cp.pos(cp.hstack(values) - level)
    return cp.Problem(cp.Minimize(t + worst / alpha), rows).solve(cp.CLARABEL)


@pytest.mark.parametrize("boxes", [APART, OVERLAPPING], ids=["apart", "overlapping"])
@pytest.mark.parametrize(("policy", "rules"), [("lifted", (0, 1, 2)), ("affine", (0, 0, 0))])
def test_both_routes_agree_with_the_model_by_hand(boxes, policy, rules):
    assert optimum(model(mixture(boxes), policy, dro.Expectation())) == pytest.approx(by_hand(boxes, 1, rules, rules))
    m = model(mixture(boxes, upper=P + 0.1), policy, dro.CVaR(0.8))
    assert optimum(m, "highs") == pytest.approx(by_hand(boxes, 0.8, rules, rules, upper=P + 0.1))
    assert m.obj.evaluate().value == pytest.approx(pyo.value(m.obj))


@pytest.mark.parametrize(("boxes", "moves"), [(APART, (0, 1, 0)), (OVERLAPPING, (0, 0, 0))], ids=["apart", "overlap"])
def test_an_early_rule_knows_only_the_parts_that_its_entries_reveal(boxes, moves):
    m = model(mixture(boxes), "lifted", dro.Expectation(), staged=True)
    assert optimum(m) == pytest.approx(by_hand(boxes, 1, moves, (0, 1, 2), sees=(1, 0)))
    for first in (-3, 2, 4.9, 5.1, 8):
        assert np.ptp(m.move.at([[first, later] for later in (-50, 2, 9, 50)])) == 0
        assert m.move.at({0: first}) == m.move.at([first, 2]) == m.move.at([first, 2], part="c")


def test_a_piecewise_rule_is_feasible_on_the_union_and_beats_an_affine_one():
    m = model(mixture(APART), "piecewise", dro.Expectation())
    assert optimum(m) < by_hand(APART, 1, (0, 0, 0), (0, 0, 0)) - 1e-3
    points = np.vstack([np.random.default_rng(0).uniform(*box, (50, 2)) for box in APART])
    assert (m.x[1].value + m.move.at(points) + m.buy[1].at(points) >= points[:, 1] - 1e-6).all()


def test_where_parts_overlap_the_cheapest_rule_applies_unless_one_is_named():
    m = model(mixture(OVERLAPPING), "lifted", dro.Expectation())
    solve(m)
    points = np.random.default_rng(0).uniform(0, 12, (400, 2))
    inside = np.array([((box[0] <= points) & (points <= box[1])).all(axis=1) for box in OVERLAPPING])

    def costs(**part):
        return 0.3 * m.move.at(points, **part) + np.dot([2, 3], list(m.buy.at(points, **part).values()))

    each = np.array([costs(part=name) for name in "abc"])
    assert costs()[inside.any(axis=0)] == pytest.approx(np.where(inside, each, np.inf).min(axis=0)[inside.any(axis=0)])
    assert costs(part=["a", "c"] * 200) == pytest.approx(each[[0, 2] * 200, np.arange(400)])
    at_means = [
        0.3 * m.move.at(z, k) + np.dot([2, 3], [*m.buy.at(z, k).values()])
        for z, k in zip(means(OVERLAPPING), "abc", strict=True)
    ]
    assert m.x[0].value + 1.2 * m.x[1].value + P @ at_means == pytest.approx(pyo.value(m.obj))
    with pytest.raises(dro.DataError, match="no part 'd'"):
        m.move.at([1, 2], part="d")


def test_a_chance_constraint_on_overlapping_parts_says_that_it_needs_the_part(caplog):
    m = model(mixture(OVERLAPPING), "lifted", dro.Expectation())
    m.rare = Chance(expr=m.buy[1] <= 4, alpha=0.3)
    solve(m)
    assert "holds only if the part is known" in caplog.text
    assert m.rare.evaluate().value <= 0.3 + 1e-6


def test_an_equality_holds_part_by_part():
    m = pyo.ConcreteModel()
    m.z = dro.RandomParam(ambiguity=dro.Mixture([dro.Box(-3, -1), dro.Box(2, 4), dro.Scenarios([9])]))
    m.up, m.down = (dro.AdaptiveVar(depends_on=m.z, policy="lifted", bounds=(0, None)) for _ in range(2))
    m.split = dro.RobustConstraint(expr=m.up - m.down == m.z)
    m.obj = dro.RiskObjective(cost=m.up + m.down, measure=dro.Expectation())
    assert optimum(m) == pytest.approx((3 + 4 + 9) / 3)
    assert (m.up.at([-3, 4, 9]) + m.down.at([-3, 4, 9])) == pytest.approx([3, 4, 9])


def test_one_lifted_part_keeps_its_auxiliaries():
    known = dro.LiftedSet(
        dimension=2,
        auxiliaries=2,
        support=lambda z, u: [row for j in (0, 1) for row in (abs(z[j] - 5) <= u[j], u[j] <= 5)],
        expectations=lambda z, u: [row for j in (0, 1) for row in (z[j] == 5, u[j] <= 1)],
    )
    alone = optimum(model(known, "lifted", dro.Expectation()))
    assert optimum(model(dro.Mixture([known, known]), "lifted", dro.Expectation())) == pytest.approx(alone)
    assert alone < optimum(model(known, "affine", dro.Expectation())) - 0.1


@pytest.mark.parametrize("keywords", [{}, {"radius": 0.1}])
def test_on_scenarios_a_rule_for_each_pair_is_full_recourse(keywords):
    known = dro.Mixture([dro.Scenarios(box) for box in APART], P, **keywords)
    full = optimum(model(known, "full", dro.CVaR(0.8)), decomposition="benders")
    assert optimum(model(known, "lifted", dro.CVaR(0.8))) == pytest.approx(full, rel=1e-5)
    assert optimum(model(known, "full", dro.CVaR(0.8)), decomposition="extensive") == pytest.approx(full, rel=1e-5)
