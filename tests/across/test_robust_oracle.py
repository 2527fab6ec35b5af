"""Robust models against an enumeration of their sets' vertices, and that oracle against known values and faults."""

import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks.reliability import report, workers
from benchmarks.reliability.blame import THEIRS
from benchmarks.reliability.oracle.judge import Answer
from benchmarks.reliability.robust import geometry
from benchmarks.reliability.robust.drawing import FAMILIES, draw_spec
from benchmarks.reliability.robust.judge import Details, Worst, judge
from benchmarks.reliability.robust.oracle import expectations
from benchmarks.reliability.robust.routes import verdict_of
from benchmarks.reliability.robust.spec import (
    Box,
    Budget,
    Ellipsoid,
    Intersection,
    Part,
    Polytope,
    Relation,
    Rule,
    Spec,
)
from benchmarks.reliability.routes import NO_ROUTE
from benchmarks.reliability.spec import Scenarios, Wasserstein

QUICK, LONG = range(20), range(20, 80)


@pytest.mark.parametrize("seed", QUICK)
def test_both_routes_solve_the_model(seed):
    first, second = (verdict_of(seed, route, 60) for route in (1, 2))
    assert first.word == "solved", first.detail
    assert second.word in ("solved", NO_ROUTE, THEIRS), second.detail


@pytest.mark.parametrize(
    ("seed", "route"),
    [
        pytest.param(1116, 1, id="cuts on a set far from the origin"),
        pytest.param(186, 1, id="a rule's slope beside a large variable on an unbounded set"),
        pytest.param(327, 2, id="a slope that is noise in a rule with large units"),
        pytest.param(420, 1, id="a gap relative to small rules of large entries"),
        pytest.param(3163, 2, id="a rise along a ray that is only rounding"),
        pytest.param(15000519, 1, id="slopes that cancel in a sum of maxima"),
        pytest.param(15000180, 1, id="a set that presolve calls empty"),
        pytest.param(15001840, 1, id="an intercept that cancels the slopes far from the origin"),
        pytest.param(15000144, 2, id="rules of small entries far from the origin"),
        pytest.param(15001083, 2, id="small rules of large entries on a half-plane"),
        pytest.param(16001879, 1, id="a knot outside the set that a row holds over"),
        pytest.param(16000217, 1, id="a rule that nothing uses"),
        pytest.param(120, 1, id="a sum of maxima with piecewise rules on a ball"),
        pytest.param(18006530, 2, id="a slope that rows hold at 0"),
    ],
)
def test_models_that_once_went_wrong(seed, route):
    verdict = verdict_of(seed, route, 60)
    assert verdict.word == "solved", verdict.detail


@pytest.mark.slow
def test_no_answer_is_wrong_and_99_in_100_are_solved():
    assert {draw_spec(seed).family for seed in LONG} == {family.__name__ for family in FAMILIES}
    outcomes = list(workers.run(LONG, limit=60, suite="robust"))
    lines = "\n".join(line for outcome in outcomes for line in report.lines(outcome))
    words = [verdict.word for outcome in outcomes for verdict in outcome.verdicts if verdict.word != NO_ROUTE]
    assert not {"wrong", "crash", "refused"} & set(words), lines
    assert words.count("solved") >= 0.99 * (len(words) - words.count(THEIRS)), lines
    assert words.count(THEIRS) <= 0.02 * len(words), lines


def test_drawing_and_judging_import_neither_the_library_nor_pyomo():
    code = (
        "import sys; sys.modules['pyomo'] = sys.modules['pyomo_dro'] = None\n"
        "from benchmarks.reliability.robust import drawing, judge; drawing.instance(0)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2], check=True)


ZERO, ONE = np.zeros(2), np.ones(2)
SQUARE, DISC = Box(-ONE, ONE), Ellipsoid(ZERO, np.eye(2))


@pytest.mark.parametrize(
    ("support", "knots", "count"),
    [
        (Box(np.zeros(3), np.array([1.0, 1, 0])), (), 4),
        (SQUARE, ((0, 0.0), (1, 0.5)), 9),
        (Budget(np.zeros(3), np.ones(3), 1), (), 6),  # an octahedron
        (Budget(np.zeros(3), np.ones(3), 2), (), 12),  # a cuboctahedron
        (Budget(np.zeros(3), np.ones(3), 1.5), (), 24),
        (Intersection((SQUARE, Polytope(np.array([ONE, -ONE]), ZERO))), (), 2),
    ],
)
def test_the_number_of_vertices(support, knots, count):
    assert len(geometry.generators(support, knots)) == count


def line(slopes, x=0.0, y=(), constant=0.0):
    piece = np.zeros((len(slopes) + 1, len(y) + 2))
    piece[:-1, -1], piece[-1] = slopes, [x, *y, constant]
    return piece


def least_x(support, *parts, dimension=2, **rest):
    return Spec(support, dimension, np.array([-20.0]), np.array([20.0]), np.array([False]), np.ones(1), parts, **rest)


def below_x(*groups, **rest):
    """The sum of these maxima is at most x."""
    level = np.zeros_like(groups[0][0])
    level[-1, 0] = -1
    return Part("list", (Relation((level[None], *map(np.array, groups))),), **rest)


@pytest.mark.parametrize(
    ("support", "measure", "value"),
    [
        (SQUARE, "WorstCase", 7),
        (Budget(ZERO, ONE, 1.5), "WorstCase", 4 + 1.5),
        (DISC, "WorstCase", 5),
        (Intersection((DISC, Box(-ONE, np.array([0.0, 1])))), "WorstCase", 4),
        (Box(-np.inf * ONE, ONE), "WorstCase", 7),
        (Box(ZERO, np.array([1, np.inf])), "WorstCase", math.inf),
        (Scenarios(np.array([ZERO, ONE, 2 * ONE]), np.array([0.5, 0.5, 0])), "WorstCase", 7),
        (Scenarios(np.array([ZERO, ONE]), np.array([0.75, 0.25])), "mean", 7 / 4),
        (Wasserstein(ZERO[None], 1.5, 1, (-ONE, ONE)), "mean", 4 + 1.5),
    ],
)
def test_the_largest_value_of_a_line(support, measure, value):
    spec = least_x(support, below_x([line([3, 4])], measure=measure))
    assert expectations(spec)[1].truth.value == pytest.approx(value)


@pytest.mark.parametrize(("method", "value"), [("dual", 2), ("decision_rule", 4)])
def test_an_affine_rule_for_each_maximum_is_conservative(method, value):
    groups = ([line(slopes), -line(slopes)] for slopes in ([1, 1], [1, -1]))  # their sum is twice the largest entry
    assert expectations(least_x(SQUARE, below_x(*groups, method=method)))[1].truth.value == pytest.approx(value)


# y is at least |z| on [-1, 1], and x is at least y at z = 0.
def tracking(policy, pieces=None):
    above = Part("list", tuple(Relation((line([sign], y=[-1])[None],)) for sign in (1, -1)))
    bound = Part("list", (Relation((line([0], x=-1, y=[1])[None],)),), Scenarios(np.zeros((1, 1)), np.ones(1)))
    return least_x(Box(-ONE[:1], ONE[:1]), above, bound, dimension=1, rules=(Rule((0,)),), policy=policy, pieces=pieces)


def test_a_piecewise_rule_lies_between_any_function_and_an_affine_one():
    affine, piecewise = (expectations(spec)[1] for spec in (tracking("affine"), tracking("piecewise", 2)))
    assert affine.least == affine.truth.value == piecewise.truth.value == pytest.approx(1)
    assert piecewise.least < 1e-6


# x covers y, which sees the first entry and covers their sum: x = 2, at a price of -1.
COVER = least_x(
    SQUARE,
    Part("list", (Relation((line([1, 1], y=[-1])[None],)),)),
    below_x([line([0, 0], y=[1])]),
    rules=(Rule((0,)),),
    priced=True,
)
RIGHT = Details(lambda z: z[:, :1] + 1, {0: Worst(0, ONE)}, {(0, 0): -1.0})


@pytest.mark.parametrize(
    ("status", "x", "changes", "word", "detail"),
    [
        ("optimal", 2, {}, "solved", ""),
        ("optimal", 2.001, {}, "wrong", "suboptimal"),
        ("optimal", 1.999, {}, "wrong", "part 1 is broken"),
        ("optimal", 21, {}, "wrong", "bounds"),
        ("infeasible", 2, {}, "wrong", "called infeasible"),
        ("unbounded", 2, {}, "wrong", "called unbounded"),
        ("maxTimeLimit", 2, {}, "failed", "maxTimeLimit"),
        ("optimal", 2, {"policy": lambda z: 1.001 * z[:, :1] + 0.999}, "wrong", "part 0 is broken"),
        ("optimal", 2, {"policy": lambda z: z.sum(axis=1, keepdims=True)}, "wrong", "does not see"),
        ("optimal", 2, {"evaluations": {0: Worst(-0.001, ONE)}}, "wrong", "the worst case is"),
        ("optimal", 2, {"evaluations": {0: Worst(0.001, ONE)}}, "wrong", "the worst case is"),
        ("optimal", 2, {"evaluations": {0: Worst(0.001, ONE, exact=False)}}, "solved", ""),
        ("optimal", 2, {"evaluations": {0: Worst(0, ZERO)}}, "wrong", "a point where the value is"),
        ("optimal", 2, {"evaluations": {0: Worst(0, np.array([2.0, 1]))}}, "wrong", "outside the set"),
        ("optimal", 2, {"prices": {(0, 0): 1.0}}, "wrong", "price"),
        ("optimal", 2, {"prices": {(0, 0): None}}, "wrong", "price"),
    ],
)
def test_the_judge_notices_planted_faults(status, x, changes, word, detail):
    answer = Answer(status, np.array([float(x)]), x)
    verdict = judge(COVER, expectations(COVER)[1], answer, lambda: replace(RIGHT, **changes))
    assert verdict.word == word and detail in verdict.detail
