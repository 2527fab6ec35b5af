"""What data is worth to a chance constraint on a divergence ball (Jiang and Guan, section 3.3).

A histogram of N samples gives a ball whose radius falls as 1 / N, and with it the perturbed risk level rises to alpha.
"""

import math

from pyomo_dro.inputs.frozen import instance
from pyomo_dro.inputs.scalars import number, tail_probability
from pyomo_dro.measures.divergences import Divergence


def value_of_data(divergence: Divergence, alpha: float, sample_size: float, bins: int, confidence: float) -> float:
    """How much one more sample raises the perturbed risk level: its derivative in the sample size."""
    radius = _checked(divergence).radius(confidence, sample_size, bins)
    perturbed = divergence.perturbed_risk(alpha, radius)
    if not 0 < perturbed < alpha:
        return 0.0
    ratios = alpha / perturbed, (1 - alpha) / (1 - perturbed)
    above, below = (divergence(t) - t * divergence.slope(t) for t in ratios)
    return float(radius / sample_size / (below - above))


def required_sample_size(
    divergence: Divergence, alpha: float, perturbed_alpha: float, bins: int, confidence: float
) -> int:
    """The least number of samples with which the perturbed risk level is above `perturbed_alpha`, which may be 0."""
    alpha, hint = tail_probability(alpha), "Only infinitely many samples bring it to alpha."
    wanted = number(perturbed_alpha, "perturbed_alpha", at_least=0, below=alpha, hint=hint)
    return math.floor(_checked(divergence).radius(confidence, 1, bins) / divergence.of_event(alpha, wanted)) + 1


def _checked(divergence: Divergence) -> Divergence:
    return instance(divergence, Divergence, "divergence", "dro.divergences.KL()")
