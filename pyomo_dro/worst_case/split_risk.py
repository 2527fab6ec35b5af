"""Piecewise-linear rank-dependent risks on sets of continuous distributions, from the primal problem."""

import numpy as np

from pyomo_dro.ambiguity import CONTINUOUS_SETS, WassersteinBall
from pyomo_dro.conic import stack
from pyomo_dro.errors import UnsupportedError
from pyomo_dro.measures import RDU, distortions, utilities
from pyomo_dro.measures.polyline import Polyline
from pyomo_dro.problems import RandomCost, RiskProblem
from pyomo_dro.worst_case.evaluation import Evaluation, risk_evaluator
from pyomo_dro.worst_case.fixed_rows import fixed_rows
from pyomo_dro.worst_case.split import listed_pieces, split_distribution
from pyomo_dro.worst_case.transport_risk import transport_risk


@risk_evaluator(RDU, CONTINUOUS_SETS)
def risk(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    distortion, utility = problem.measure.distortion, problem.measure.utility
    if not isinstance(distortion, distortions.PiecewiseLinear) or not isinstance(utility, utilities.PiecewiseLinear):
        raise UnsupportedError("On this set the distortion and the utility must be piecewise linear. Use Scenarios.")
    if not distortion.is_concave:
        raise UnsupportedError("On this set the distortion must be concave. Use Scenarios.")
    return banded_risk(problem, problem.loss(cost), x, distortion.line)


def banded_risk(problem: RiskProblem, loss: RandomCost, x: np.ndarray, line: Polyline) -> Evaluation:
    """Each piece of h is a band of probability with its own weight. The worst case gives the worst losses the most.

    So the distribution is split into one part for each band and piece of the loss, and all are chosen together.
    """
    if isinstance(problem.ambiguity, WassersteinBall):
        return transport_risk(problem, loss, x, line)
    rows = fixed_rows(problem.ambiguity, listed_pieces(problem, loss), x)
    count, widths, top = len(rows.levels), np.diff(line.x), rows.levels.max()
    parts = [(band, k) for band in range(len(line)) for k in range(count if line.slopes[band] else 1)]
    split = split_distribution(
        problem.ambiguity, problem, np.vstack([rows.slopes, *rows.factors]), widths[[b for b, _ in parts]]
    )
    program, bands = split.program, np.array([band for band, _ in parts])
    masses = stack(split.probability(part) for part in range(len(parts))).scatter(bands, len(line))
    program.zero((masses / widths - 1)[np.arange(len(line)) != widths.argmax()])
    program.objective = -stack(
        line.slopes[band] * split.expectation(part, rows.levels[k] - top, rows.slopes[k], rows.factors[k])
        for part, (band, k) in enumerate(parts)
    ).sum()
    distribution, least = split.solve(rows, float(line.slopes.max()))
    return Evaluation(float(top - least), getattr(problem.ambiguity, "is_exact", True), distribution)
