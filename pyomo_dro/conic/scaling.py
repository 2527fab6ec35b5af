"""Units for a program's variables, so that a solver's absolute tolerances mean the same whatever the data's units."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from pyomo_dro.conic.stacked import largest_by_row
from pyomo_dro.tolerances import ROUNDING, TINY

_SWEEPS, _THOROUGH_SWEEPS = 40, 8
_RIDGE = 1e-9  # keeps what no row determines where it is
_FIT_TOLERANCE = 1e-6  # of conjugate gradients: far finer than the whole exponents that are wanted
_COST_RANGE = 1e-6  # the unit of the costs is at least this share of the largest, which must stay moderate
_HINT_WEIGHT = 0.1  # bounds and costs say less about a variable's size than constraints do
_DEAD_ZONE = 5  # in powers of two: solvers cope with this much by themselves
_DRIFT = 16  # the factor by which data may move before units are fitted again
_ORDINARY = 1024  # a scaled number within this factor of 1 needs no other units, wherever it was before


def variable_units(
    sizes: sparse.csr_array, bounds: np.ndarray, costs: np.ndarray, pinned: np.ndarray, thorough: bool = False
) -> np.ndarray:
    """Powers of two near the sizes that the variables must have for the terms of each row to be comparable.

    `sizes` holds the magnitudes of the coefficients, with the constants as a last column, and `bounds` the
    magnitudes of the variables' bounds. This is a fit of the logarithms (Curtis and Reid), reweighted so that a
    stray tiny or huge number has little pull. Variables that are `pinned` keep the unit 1.

    The sweeps move a large group of variables slowly where only a few rows tie it to the rest, such as a portfolio
    to its budget. A `thorough` fit solves each weighted problem outright.
    """
    entries = sizes.tocoo()
    height, width = sizes.shape[0], len(pinned)
    bounded, costed = np.flatnonzero(bounds), np.flatnonzero(costs)
    bound_rows = height + 1 + np.arange(len(bounded))
    rows = np.concatenate([entries.row, np.full(len(costed), height), bound_rows, bound_rows])
    columns = np.concatenate([entries.col, costed, bounded, np.full(len(bounded), width)])
    logs = np.log2(np.concatenate([entries.data, np.abs(costs[costed]), np.ones(len(bounded)), bounds[bounded]]))
    columns = np.where(np.append(pinned, True)[columns], width, columns)
    anchored = bool((columns == width).any())
    if not len(columns):
        return np.ones(width)
    order = np.argsort(rows, kind="stable")  # sums over consecutive entries are several times quicker
    rows, columns, logs = rows[order], columns[order], logs[order]
    firsts = np.flatnonzero(np.diff(rows, prepend=-1))
    lengths, prior = np.diff(firsts, append=len(rows)), np.where(rows < height, 1.0, _HINT_WEIGHT)
    weights, exponents = prior, np.zeros(width + 1)

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.add.reduceat(weights * values, firsts) / np.add.reduceat(weights, firsts)).repeat(lengths)

    def least_squares(misfit: np.ndarray) -> np.ndarray:
        totals = np.maximum(np.bincount(columns, weights, width + 1), _RIDGE)
        normal = LinearOperator(
            (width + 1,) * 2, lambda v: np.bincount(columns, weights * centred(v[columns]), width + 1) + _RIDGE * v
        )
        right = np.bincount(columns, weights * misfit, width + 1)
        return cg(
            normal, right, rtol=_FIT_TOLERANCE, atol=_FIT_TOLERANCE, maxiter=200, M=sparse.diags_array(1 / totals)
        )[0]

    for _ in range(_THOROUGH_SWEEPS if thorough else _SWEEPS):
        misfit = centred(logs + exponents[columns])
        step = least_squares(misfit) if thorough else _means(columns, misfit, weights, width + 1)
        exponents -= step
        weights = prior / np.maximum(np.abs(misfit), 3)
        if np.abs(step).max() < 0.03:
            break
    unseen = np.bincount(columns, minlength=width + 1)[:-1] == 0
    # Without a constant only the ratios are known, and the smallest variable keeps its unit.
    relative = np.round(exponents[:-1] - (exponents[-1] if anchored else exponents[:-1][~unseen].min()))
    return np.where(unseen | (np.abs(relative) <= _DEAD_ZONE), 1.0, 2.0**relative)


def without_rounding(sizes: sparse.csr_array, linear: np.ndarray) -> sparse.csr_array:
    """Drop from the linear rows what should have been 0, like the mean of centred data: it could outvote the rest."""
    floors = ROUNDING * largest_by_row(sizes) * linear
    sizes.data[sizes.data <= floors.repeat(np.diff(sizes.indptr))] = 0
    sizes.eliminate_zeros()
    return sizes


def similar_sizes(new: np.ndarray, old: np.ndarray) -> bool:
    """Whether units that were fitted to the `old` numbers suit the `new` ones. Both are given in those units."""
    if not (changed := new != old).any():
        return True
    both = np.abs([new, old])
    largest = np.where(np.isfinite(both), both, 0).max(axis=1)
    both = both[:, changed]
    close = both.max(axis=0) <= _DRIFT * both.min(axis=0)
    ordinary = ((both == 0) | ((both >= 1 / _ORDINARY) & (both <= _ORDINARY))).all(axis=0)
    return bool((close | ordinary).all() and largest.max() <= _DRIFT * largest.min())


def cost_unit(costs: np.ndarray) -> float:
    """The size of a typical cost. Dividing by the largest would push ordinary costs under a penalty's tolerance."""
    sizes = np.sort(np.abs(costs))
    sizes = sizes[sizes > ROUNDING * sizes.max(initial=0)]
    return float(power_of_two(max(sizes[(len(sizes) - 1) // 2], _COST_RANGE * sizes[-1]))) if len(sizes) else 1.0


def power_of_two(values: np.ndarray | float) -> np.ndarray:
    """The nearest power of two, which scales without rounding, or 1 for zero."""
    return 2.0 ** np.round(np.log2(np.where(np.asarray(values) > 0, values, 1.0)))


def _means(groups: np.ndarray, values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(groups, weights * values, count) / np.maximum(np.bincount(groups, weights, count), TINY)
