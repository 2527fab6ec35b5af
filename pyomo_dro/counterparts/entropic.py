"""The entropic value-at-risk of an affine function of independent entries, in cones or by cuts."""

import numpy as np

from pyomo_dro.ambiguity import Independent
from pyomo_dro.ambiguity.independent import BOUNDED, NORMAL, UNIFORM
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.lazy import LazyRows, Separation
from pyomo_dro.counterparts.norms import bound_length
from pyomo_dro.problems import RandomRows
from pyomo_dro.worst_case.entropic import entropic_premium

LONG_QI = "Long and Qi, Distributionally Robust Discrete Optimization with Entropic Value-at-Risk"

_LEAST_SPREAD = 1e-3  # The scale of a decision that carries no risk, as a share of a unit decision's.
_LEAST_TAU = 1e-8  # Relative to the spread. A tangent at a smaller tau would have huge coefficients.
_LEAST_VIOLATION = 1e-10  # Relative to the spread. A tangent that is violated by less would not move the master.


def has_uniform(known: object) -> bool:
    return isinstance(known, Independent) and bool((known.is_random & (known.kinds == UNIFORM)).any())


def bound_in_cones(program: Program, known: Independent, row: RandomRows, rarity: float, limit: Affine) -> None:
    """`EVaR(row) <= limit`. A uniform entry stands as a normal one of its variance, whose cumulant is larger."""
    room = limit - row.given(known.mean)
    if row.slopes.is_constant:
        program.nonnegative(room - entropic_premium(known, row.slopes.constant, rarity)[0], "entropic")
        return
    known = known.as_normal(known.kinds == UNIFORM, known.above / np.sqrt(3))
    normal, bounded = (np.flatnonzero(known.is_random & (known.kinds == kind)) for kind in (NORMAL, BOUNDED))
    if not len(bounded):
        bound_length(program, row.slopes[normal] * known.above[normal], room / np.sqrt(2 * rarity), "deviation")
        return
    unit = (row.slopes * known.spread).magnitude()
    slopes, tau, terms = (
        row.slopes / unit,
        program.variables(1, "tau", lower=0),
        program.variables(len(bounded), "term"),
    )
    ends = [(known.above[bounded], known.below[bounded]), (-known.below[bounded], known.above[bounded])]
    shares = Affine.of(0.0)
    for end, other in ends:
        share = program.variables(len(bounded), "share")
        weight = np.log(other / (known.above + known.below)[bounded])
        program.exponential(slopes[bounded] * end - terms + tau * weight, tau, share, "bound")
        shares += share
    program.nonnegative(tau - shares, "mixture")
    room = room / unit - rarity * tau - terms.sum()
    if len(normal):
        program.rotated(room, 2 * tau, slopes[normal] * known.above[normal], "normal")
    else:
        program.nonnegative(room, "entropic")


def bound_by_cuts(
    program: Program, known: Independent, row: RandomRows, rarity: float, limit: Affine, epigraph: int | None
) -> None:
    """`EVaR(row) <= limit`, with a variable and tangents for each entry's premium, faster to converge than one sum."""
    if row.slopes.is_constant:
        return bound_in_cones(program, known, row, rarity, limit)
    unit, size = (row.slopes * known.spread).magnitude(), known.dimension
    tau, terms = program.variables(1, "tau", lower=0) * unit, program.variables(size, "term", lower=0) * unit
    room = limit - row.given(known.mean)

    def separate(x: np.ndarray, accuracy: float) -> Separation:
        slopes = row.slopes.at(x)
        premium, best = entropic_premium(known, slopes, rarity)
        spread = max(float(np.linalg.norm(slopes * known.spread)), _LEAST_SPREAD * unit)
        cuts = [room - rarity * tau - terms.sum()]
        for temperature in (best, float(tau.at(x)[0])):
            t = slopes / max(temperature, _LEAST_TAU * spread)
            values, tilts = known.cumulant(t)
            tangents = terms - row.slopes * tilts + tau * (t * tilts - values)
            cuts.append(tangents[tangents.at(x) < -_LEAST_VIOLATION * spread])
        cuts.append(room - known.cumulant(slopes / max(best, _LEAST_TAU * spread))[1] @ row.slopes)
        return Separation(stack(cuts), premium - float(room.at(x)[0]), spread)

    program.lazy.append(LazyRows(np.arange(program.width), separate, epigraph))
