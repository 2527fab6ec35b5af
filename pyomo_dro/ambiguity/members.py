"""The members of a finite set as the variables of a program."""

from pyomo_dro.ambiguity.bounds import ProbabilityBounds
from pyomo_dro.ambiguity.divergence import DivergencePenalty, FiniteSet, is_known, possible, possible_probabilities
from pyomo_dro.ambiguity.pooled import WeightedPool
from pyomo_dro.ambiguity.scenarios import Scenarios
from pyomo_dro.conic import Affine, Program


def members(ambiguity: FiniteSet, region: Program) -> tuple[Affine, Affine]:
    """The set in a program: the probabilities of the possible scenarios, and what a penalty takes off for them."""
    p, kept = possible_probabilities(ambiguity), possible(ambiguity)
    if isinstance(ambiguity, Scenarios) or is_known(ambiguity):
        return Affine.of(p), Affine.of(0.0)
    if isinstance(ambiguity, WeightedPool):
        return members(ambiguity.weights, region)[0][ambiguity.places] * ambiguity.shares[kept], Affine.of(0.0)
    if isinstance(ambiguity, ProbabilityBounds):
        q = region.variables(len(p), lower=ambiguity.lower[kept], upper=ambiguity.upper[kept])
        region.zero(q.sum() - 1)
        return q, Affine.of(0.0)
    q, divergence = region.variables(len(p), lower=0), ambiguity.divergence
    region.zero(q.sum() - 1)
    distance = divergence.epigraph(region, q[p > 0], p[p > 0]).sum()
    if not p.all():
        distance += divergence.slope_at_infinity * q[p == 0].sum()
    if isinstance(ambiguity, DivergencePenalty):
        return q, ambiguity.weight * distance
    region.nonnegative(ambiguity.radius - distance)
    return q, Affine.of(0.0)


def tilted(region: Program, p: Affine, radius: float) -> Affine:
    """Probabilities within this Kullback-Leibler divergence of p. EVaR is the largest mean under them."""
    q, distances = region.variables(len(p), lower=0), region.variables(len(p))
    region.zero(q.sum() - 1)
    region.exponential(-distances, q, p)
    region.nonnegative(radius - distances.sum())
    return q
