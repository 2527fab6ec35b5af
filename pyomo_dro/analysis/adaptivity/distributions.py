"""Members of an ambiguity set that have finitely many outcomes. A risk under any member is at most its worst case."""

from itertools import product
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel

from pyomo_dro.ambiguity import CONTINUOUS_SETS, AmbiguitySet, Independent, Mixture, Scenarios, WassersteinBall
from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.ambiguity.independent import BOUNDED
from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.components import RandomParam, Risk
from pyomo_dro.errors import DROError
from pyomo_dro.measures import CVaR, Expectation, Measure
from pyomo_dro.translation.extrema import maximum
from pyomo_dro.worst_case import Distribution

_MOST_PIECES = 24  # of a cost whose worst distribution is sought


def has_atoms(known: AmbiguitySet) -> bool:
    """Whether the distributions that evaluations give are members, or limits of members that keep their atoms.

    A part's mean may fall into a region whose probability has an upper limit, and so break that.
    """
    if isinstance(known, LiftedSet):
        return known.is_exact and all(region.highest == 1 for region in known.regions)
    if isinstance(known, Mixture):
        parts = (known.parts[k] for k in known.live)
        return all(is_finite(own) or isinstance(own, UncertaintySet) or has_atoms(own) for own in parts)
    return isinstance(known, CONTINUOUS_SETS)


def worst_member(known: AmbiguitySet, measure: Measure, slopes: np.ndarray, levels: np.ndarray) -> Distribution | None:
    """For the largest of `slopes @ (z - mean) + levels`. None where no distribution attains the worst case."""
    size = np.abs(slopes * known.spread).max(initial=0)
    if not has_atoms(known) or not size:
        return None
    kept = np.sort(np.unique(np.round(slopes * known.spread / size, 6), axis=0, return_index=True)[1])[:_MOST_PIECES]
    slopes, levels = slopes[kept] / size, (levels[kept] - levels[kept].max()) / size - slopes[kept] @ known.mean / size
    m = ConcreteModel()
    m.z = RandomParam(range(known.dimension), ambiguity=known._with(labels=None, _rebuild=None))
    pieces = (sum(map(np.multiply, row, m.z.values()), level) for row, level in zip(slopes, levels, strict=True))
    alpha = getattr(measure, "alpha", None)
    m.risk = Risk(cost=maximum(pieces), measure=Expectation() if alpha is None else CVaR(alpha))
    try:
        return m.risk.evaluate().distribution
    except DROError:  # the bound holds without this member
        return None


def first_member(
    known: AmbiguitySet, measure: Measure, slope: np.ndarray, directions: np.ndarray, most: int
) -> Distribution | None:
    """One that is spread out, so that a relaxation shows how the costs rise in many places."""
    if isinstance(known, Independent) and (known.kinds[known.is_random] == BOUNDED).all():
        return _at_the_ends(known, slope, most)
    costs = np.array([slope, 0 * slope]), np.vstack([directions, -directions])
    found = [worst_member(known, measure, own, np.zeros(len(own))) for own in costs]
    if isinstance(known, WassersteinBall):
        found.append(Distribution(known.samples, known.empirical.probabilities))
    if not (parts := [own for own in found if own is not None]):
        return None
    points, masses = map(np.concatenate, zip(*parts, strict=True))
    return Distribution(points, masses / len(parts))  # these sets are convex


def _at_the_ends(known: Independent, slope: np.ndarray, most: int) -> Distribution:
    """The entries that matter most take the ends of their ranges, and the others stay at their means."""
    order = np.argsort(-np.abs(slope * known.spread), kind="stable")
    moving = order[known.is_random[order]][: int(np.log2(most))]
    high = np.array(list(product([False, True], repeat=len(moving))), dtype=bool)
    below, above, points = known.below[moving], known.above[moving], np.tile(known.mean, (len(high), 1))
    points[:, moving] += np.where(high, above, -below)
    return Distribution(points, (np.where(high, below, above) / (below + above)).prod(axis=1))


def of_indicators(known: Any) -> AmbiguitySet:
    """The same set around scenarios, for the random vector that is 1 at the scenario that occurs."""
    probabilities = centre_of(known).probabilities
    centre = Scenarios(np.eye(len(probabilities)), probabilities)
    if isinstance(known, Scenarios):
        return centre
    return known._around(centre)
