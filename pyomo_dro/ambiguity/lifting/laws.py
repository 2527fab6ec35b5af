"""Known distributions together with hinges, of which only the means are kept. That is all an expectation needs."""

import numpy as np
from scipy import special

from pyomo_dro.ambiguity.densities import NormalMixture
from pyomo_dro.ambiguity.independent import BOUNDED, NORMAL, Independent
from pyomo_dro.ambiguity.lifting.features import Hinge
from pyomo_dro.ambiguity.lifting.regions import Description, HingedSet, hinged_regions
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.measures.normal import density


def hinged_law(known: NormalMixture | Independent, hinges: tuple[Hinge, ...], points: UncertaintySet) -> HingedSet:
    """A `Bounded` entry's hinges may have any means that its own mean and range allow."""
    program, size, (low, high) = Program(), known.dimension, points.ranges
    risky = np.flatnonzero((low < high)[:size])
    w = program.variables(len(risky))
    deviations = (w * known.spread[risky]).scatter(risky, size)
    result = hinged_regions(known, Description.on(program, deviations, w, Affine.of([])), hinges, points, size)
    means = np.array([_mean(known, own) if low[own.entry] < own.knot < high[own.entry] else np.nan for own in hinges])
    given = size + np.flatnonzero(~np.isnan(means))
    gaps = (result.deviations[given] + (result.mean[given] - means[given - size])) / result.spread[given]
    refusal = (
        f"takes a piecewise rule on {type(known).__name__} only in the Expectation of a cost without maxima. "
        'Use policy="affine", or dro.Scenarios with a sample of the distribution'
    )
    return result._with(equal=stack([w, gaps]), refusal=refusal)


def _mean(known: NormalMixture | Independent, hinge: Hinge) -> float:
    """NaN where the distribution is not known."""
    entry, knot = hinge.entry, hinge.knot
    if isinstance(known, NormalMixture):
        return _normal(known.centres[:, entry] - knot, float(np.linalg.norm(known.noise_root[:, entry])))
    if known.kinds[entry] == NORMAL:
        return _normal(known.mean[[entry]] - knot, known.above[entry])
    if entry in known.laws:
        values, masses = known.atoms(entry)
        return float(masses @ np.maximum(values - knot, 0))
    room = known.mean[entry] + known.above[entry] - knot
    return np.nan if known.kinds[entry] == BOUNDED else room**2 / (4 * known.above[entry])


def _normal(centres: np.ndarray, deviation: float) -> float:
    """The mean positive part of an even mixture of normal variables."""
    if not deviation:
        return float(np.maximum(centres, 0).mean())
    scores = centres / deviation
    return float(deviation * (scores * special.ndtr(scores) + density(scores)).mean())
