"""How far each scenario's row can exceed 0 at a decision that satisfies the chance constraint."""

import numpy as np
from scipy import sparse

from pyomo_dro.conic import Affine
from pyomo_dro.errors import ModelError
from pyomo_dro.problems import Decisions
from pyomo_dro.problems.region import Region

_WORK = 6e7  # the numbers to go through in comparing scenarios, which takes about a second
_FEW_PRIVATE = 50
_MULTIPLES = (1.0, 0.5, 2.0, 0.75, 0.25, 1.4)


def big_ms(
    rows: Affine, probabilities: np.ndarray, allowed: float, decisions: Decisions, work_share: float = 1.0
) -> np.ndarray:
    """Bounds from the variables' region, strengthened by quantiles.

    Where scenario j holds, `row_i <= max(row_i - c row_j)` for any c >= 0. Not all of a set of scenarios with more than
    the `allowed` probability can fail, so a quantile of these bounds over j is valid (Qiu, Ahmed, Dey and Wolsey,
    Covering Linear Programming with Violations).
    """
    matrix, named = rows.compressed()
    own = _private(matrix, decisions.region())
    region, used, slopes = decisions.region().restricted(named), named[~own], matrix[:, ~own].toarray()
    # A variable of one row alone only widens that row's constant, from `floors` to `levels`.
    floors, levels = (Affine.from_matrix(matrix[:, own]) + rows.constant).range(region.lower[own], region.upper[own])
    region = decisions.region().restricted(used)
    bounds = levels + region.maxima(slopes)
    size, most = len(levels), int(work_share * _WORK / (len(levels) * max(len(used), 1)))
    # The scenarios that are hardest to satisfy at a central decision give the tightest bounds.
    centre = np.where(
        np.isfinite(region.upper - region.lower), np.nan_to_num(region.lower) / 2 + np.nan_to_num(region.upper) / 2, 0
    )
    hardest = np.argsort(-(floors + slopes @ centre))
    needed = int(np.searchsorted(np.cumsum(probabilities[hardest]), allowed, side="right")) + 1
    others = hardest[: max(most, needed if not np.isfinite(bounds).all() else 0)]
    multiples = _MULTIPLES[: max(most // max(len(others), 1), 1)]
    chunk = max(1, 10**6 // (max(len(others), 1) * max(len(used), 1)))
    for start in range(0, size if needed <= len(others) else 0, chunk):
        part = slice(start, start + chunk)
        given = np.full((len(levels[part]), len(others)), np.inf)
        for c in multiples:
            differences = slopes[part, None] - c * slopes[others]
            maxima = region.maxima(differences.reshape(differences.shape[0] * len(others), len(used)))
            given = np.minimum(given, maxima.reshape(-1, len(others)) + levels[part, None] - c * floors[others])
        order = np.argsort(given, axis=1)
        place = np.minimum((np.cumsum(probabilities[others][order], axis=1) <= allowed).sum(axis=1), len(others) - 1)
        quantiles = np.take_along_axis(given, np.take_along_axis(order, place[:, None], axis=1), axis=1)
        bounds[part] = np.minimum(bounds[part], quantiles[:, 0])
    if not np.isfinite(bounds).all():
        varies = own.copy()
        varies[~own] = np.ptp(slopes, axis=0) > 0
        raise missing_bound(matrix[[np.argmax(bounds)]].toarray()[0], named, decisions, varies)
    return np.maximum(bounds, 0)


def _private(matrix: sparse.csr_array, region: Region) -> np.ndarray:
    """The columns that stand in one row each, if they are so many that a dense matrix would be quadratic."""
    found = np.bincount(matrix.indices, minlength=matrix.shape[1]) == 1
    return found & (found.sum() > _FEW_PRIVATE and region.budget is None and not region.rules)


def unless_rules_are_bounded(decisions: Decisions) -> str | None:
    """A rule is an approximation anyway, so without bounds `auto` goes on to a safe method."""
    if decisions.adapts and (name := decisions.region().open_rule):
        return f"needs both bounds on the AdaptiveVar '{name}' for its big-M, and the robust constraints imply none"
    return None


def missing_bound(slope: np.ndarray, used: np.ndarray, decisions: Decisions, preferred: np.ndarray) -> ModelError:
    region = decisions.region().restricted(used)
    open_ended = region.open_ended & (slope != 0)
    j = int(np.argmax(open_ended * (1 + preferred)))
    side = "an upper" if np.isinf(region.upper[j]) and (slope[j] > 0 or np.isfinite(region.lower[j])) else "a lower"
    name = (
        f"'{decisions.name_of(used[j])}'" if used[j] < len(decisions) else "its nonlinear term (give that a variable)"
    )
    return ModelError(
        f"Its big-M needs {side} bound on {name}, and the model's constraints imply none. Give it bounds, or use "
        "a method without integers, such as 'cvar'."
    )
