"""The largest probability that one affine row fails, over `MarginalMomentSet`."""

import numpy as np
from scipy.optimize import brentq

from pyomo_dro.problems import ChanceProblem
from pyomo_dro.worst_case.evaluation import Distribution, Evaluation

_ACCURACY = 1e-15  # The error allowed in the logarithm of the probability: all that float64 holds.


def one_row(problem: ChanceProblem, slope: np.ndarray, level: float) -> Evaluation:
    """The largest probability of an event on which all entries, moving together, take the row to 0."""
    ambiguity, signs = problem.ambiguity, np.where(slope < 0, -1.0, 1.0)

    def outcomes(probability: float) -> np.ndarray:
        """Each entry as far as it can go with this probability, and where it then is otherwise."""
        mean = np.clip(signs * np.sqrt(probability * ambiguity.second_moment), *ambiguity.mean_range)
        deviation = signs * np.sqrt(np.maximum(ambiguity.second_moment - mean**2, 0))
        odds = np.sqrt((1 - probability) / probability)
        return mean + np.outer([odds, -1 / odds] if odds else [0.0], deviation)

    def excess(log_probability: float) -> float:
        return level + slope @ (outcomes(np.exp(log_probability))[0] - ambiguity.mean)

    if excess(-600) < 0:
        return Evaluation(0.0)
    probability = 1.0 if excess(0) >= 0 else float(np.exp(brentq(excess, -600, 0, xtol=_ACCURACY, maxiter=500)))
    moved = outcomes(probability)
    points = np.tile(problem.whole.mean, (len(moved), 1))
    points[:, problem.entries] = moved
    return Evaluation(
        probability, distribution=Distribution(points, np.array([probability, 1 - probability])[: len(moved)])
    )
