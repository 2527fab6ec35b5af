"""Upper bounds on a Wasserstein ball, for sums of maxima that are too many to list: the least that their rules give."""

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.conic import Affine, Program
from pyomo_dro.engines import OutOfTime, Settings, Status, choose_engine
from pyomo_dro.errors import SolverError
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.measures.utilities import PiecewiseLinear
from pyomo_dro.problems import RandomCost
from pyomo_dro.problems.outcomes import outcomes
from pyomo_dro.problems.transport.bounds import expectation_bound, sample_bounds
from pyomo_dro.problems.transport.rules import most_with_own_slopes
from pyomo_dro.problems.transport.steepness import FEW_PIECES
from pyomo_dro.worst_case.deadline import evaluation_deadline


def risk_bound(ball: WassersteinBall, loss: RandomCost, line: Polyline) -> float:
    """For a loss at one decision, and a concave distortion."""
    program, (ball, loss, level, unit) = Program(), _standard(ball, loss)
    thresholds, drops = program.variables(len(line) - 1, "threshold") * unit, -np.diff(line.slopes)
    integrand = loss.over_thresholds(line, thresholds)
    bound = (drops * line.x[1:-1]) @ thresholds + expectation_bound(ball, program, integrand, FEW_PIECES, False)
    return level + float(_least(program, bound, unit)[0])


def scale_bound(ball: WassersteinBall, cost: RandomCost, utility: PiecewiseLinear) -> float:
    """On the CREM of a cost at one decision: the least k at which the bound on the mean loss of cost / k is 0."""
    program, (ball, cost, level, unit) = Program(), _standard(ball, cost)
    k = program.variables(1, "scale", lower=0) * unit
    loss = cost.shifted(level).through(utility.slopes, k * -utility.intercepts)
    program.nonnegative(-expectation_bound(ball, program, loss, FEW_PIECES, False) / unit)
    return max(float(_least(program, k, unit)[0]), 0.0)


def cost_bounds(ball: WassersteinBall, cost: RandomCost) -> np.ndarray:
    """On each sample's worst cost, where its move is limited. Samples are taken so few at once that none shares."""
    (ball, cost, level, unit), found = _standard(ball, cost), []
    count = max(most_with_own_slopes(cost), 1)
    for first in range(0, len(ball), count):
        program, some = Program(), ball._with(samples=ball.samples[first : first + count])
        found.append(_least(program, sample_bounds(some, program, cost, Affine.of(0.0), FEW_PIECES, False), unit))
    return level + np.concatenate(found)


def _standard(ball: WassersteinBall, cost: RandomCost) -> tuple[WassersteinBall, RandomCost, float, float]:
    """The ball around 0, and the cost in it less its mean; that mean; and how much the cost varies."""
    values, origin = outcomes(cost, ball.samples, np.zeros(0))[0], ball.mean
    moved = ball._with(**{name: getattr(ball, name) - origin for name in ("samples", "lower", "upper", "mean")})
    cost = cost.mapped(lambda row: row.shifted(row.slopes.constant @ origin)).shifted(-values.mean())
    unit = max(float(np.abs(leaf.slopes.constant) @ ball.spread) for leaf in cost.leaves())
    return moved, cost, float(values.mean()), unit or 1.0


def _least(program: Program, bounds: Affine, unit: float) -> np.ndarray:
    program.objective = bounds.sum() / unit
    solution = choose_engine(program).solve(program, Settings(deadline=evaluation_deadline()))
    if solution.status.stopped:
        raise OutOfTime
    if solution.status is not Status.OPTIMAL or solution.x is None:
        raise SolverError(f"The search for a bound ended as {solution.status.value}. Try rescaling the data.")
    return bounds.at(solution.x)
