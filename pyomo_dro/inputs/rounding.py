"""How far rounding may have moved numbers, judged by the digits that they show."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from pyomo_dro.tolerances import ROUNDING

SINGLE = 8 * float(np.finfo(np.float32).eps)
"""The relative error of a sum of products that was computed in float32."""

_MOST_DIGITS = 10
_LAST_PLACE = 1e-15  # A few units in the last place of a float64.
_LOG_MARGIN = 1e-7  # Keeps a power of ten in its own decade where float32 holds it slightly too small.
_LAST_PLACE_SINGLE = 1.3e-7  # Just over one unit in the last place of a float32.
_EIGENVALUE_NOISE = 1e-13  # Float64 alone can make an eigenvalue of a correlation matrix this negative.
_UNREADABLE = 1e-9  # Rounding in the tenth digit cannot be read from the numbers, and no solver notices it.
_LEAST_SIZE = 1e-290  # Smaller numbers are close to underflow, and their digits say nothing.


def shows_single(values: np.ndarray) -> bool:
    """Whether the numbers were once in float32: they use its digits, and no more. Others may have been added."""
    sizes = distinct_sizes(values)
    mantissas = np.frexp(sizes)[0]
    witnesses = sizes[_is_whole(mantissas * 2**24, _LAST_PLACE) & ~_is_whole(mantissas * 2**14, _LAST_PLACE)]
    return len(witnesses) >= min(2, len(sizes)) and are_common(witnesses, values)


def same_in_single(first: np.ndarray | float, second: np.ndarray | float) -> np.ndarray:
    """Where the two are one number, which one of them may hold in float32."""
    with np.errstate(over="ignore"):
        one, other = (np.asarray(own).astype(np.float32).astype(float) for own in (first, second))
    return (one == second) | (other == first) | (first == second)


def digits(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The significant digits and the decimals that each positive number needs. Infinity where it has too many."""
    # The nearest float32 to a short decimal is itself a long one.
    with np.errstate(over="ignore"):
        in_single = bool((sizes.astype(np.float32) == sizes).all())
    exponents, needed = np.floor(np.log10(sizes) + _LOG_MARGIN), np.full(len(sizes), np.inf)
    leading = sizes / 10.0**exponents
    for count in range(_MOST_DIGITS, 0, -1):
        needed[
            _is_whole(leading * 10.0 ** (count - 1), _LAST_PLACE_SINGLE if in_single and count <= 6 else ROUNDING)
        ] = count
    needed = np.minimum(needed, 7) if in_single else needed
    return needed, needed - 1 - exponents


def half_steps(values: np.ndarray, significant: float, decimals: float) -> np.ndarray:
    """The largest error of each number, whether it was rounded to that many significant digits or decimals."""
    with np.errstate(divide="ignore"):
        exponents = np.floor(np.log10(np.abs(values)) + _LOG_MARGIN)
    return 0.5 * 10.0 ** np.maximum(exponents + 1 - significant, -decimals)


def decimal_error(values: np.ndarray) -> np.ndarray:
    """The largest error of each number if all were saved with few digits, and 0 where they look exact.

    Numbers such as 1, 2 and 0.5 are meant as they stand, and so is a lone 1.0001 among them.
    """
    sizes = distinct_sizes(values)
    if len(sizes) < 2 or np.isinf(digits(sizes[:: len(sizes) // 16 + 1])[0]).any():
        return np.zeros(values.shape)
    significant, decimals = digits(sizes)
    most, finest = significant.max(), decimals.max()
    witnesses = sizes[(significant >= most - 1) | (decimals >= finest - 1)]
    if len(witnesses) < 2 or not are_common(witnesses, values):
        return np.zeros(values.shape)
    # The fewer the digits, the more numbers it takes to tell rounded data from exact data in small units.
    is_large, is_varied = values.size >= 25, len(sizes) >= 6
    long_enough = (
        most >= 4 or (most == 3 and len(sizes) >= 10) or (finest >= 4 and (most == 3 or is_varied or is_large))
    )
    return half_steps(values, most, finest) if long_enough else np.zeros(values.shape)


def matrix_errors(matrix: np.ndarray) -> Iterator[np.ndarray]:
    """The largest error of each entry of a covariance, under each way of rounding that fits its numbers."""
    deviations = np.sqrt(np.abs(np.diag(matrix)))
    single = SINGLE * np.outer(deviations, deviations)
    for factor in (1.0, *common_factors(matrix), *common_factors(np.diag(matrix))):
        error = factor * decimal_error(matrix / factor)
        # What was computed in float32 and then printed shows more digits than it has.
        if error.any() or shows_single(matrix / factor):
            yield error + single
    if _shows_noise(matrix, deviations):
        yield single


def _shows_noise(matrix: np.ndarray, deviations: np.ndarray) -> bool:
    """Whether eigenvalues of 0 are scattered to both sides, as by float32. That outlasts arithmetic in float64."""
    if len(matrix) < 3 or not deviations.all() or len(distinct_sizes(matrix)) < matrix.size / 2:
        return False
    eigenvalues = np.linalg.eigvalsh((matrix + matrix.T) / (2 * np.outer(deviations, deviations)))
    depth = -eigenvalues[0]
    is_mirrored = ((eigenvalues > depth / 30) & (eigenvalues < depth * 30)).any()
    return bool(_EIGENVALUE_NOISE < depth < (SINGLE * len(matrix) ** 0.5 / 4 if is_mirrored else _UNREADABLE))


def common_factors(values: np.ndarray) -> list[float]:
    """Factors by which rounded numbers may since have been multiplied, such as a weight in an objective."""
    largest = distinct_sizes(values)[::-1][:12]
    found = [0.5] if shows_single(largest) else []  # only a power of 2 leaves a float32 one
    for sizes in (largest, np.frexp(largest)[0]) if len(largest) > 2 else ():
        ratios = (sizes / sizes[0]).tolist()
        fractions = [Fraction(ratio).limit_denominator(2**24) for ratio in ratios]
        steps = math.lcm(*(fraction.denominator for fraction in fractions))
        if steps <= 2**24 and all(
            abs(f - ratio) <= _LAST_PLACE * ratio for f, ratio in zip(fractions, ratios, strict=True)
        ):
            found.append(float(largest[0]) / steps)
    return found


def are_common(sizes: np.ndarray, values: np.ndarray) -> bool:
    """Rounding leaves its mark on most numbers. A few long ones among short ones are meant."""
    return bool(np.isin(np.abs(values), sizes).sum() >= max(np.count_nonzero(values) / 3, 1))


def distinct_sizes(values: np.ndarray) -> np.ndarray:
    sizes = np.unique(np.abs(values))
    return sizes[sizes > _LEAST_SIZE]


def _is_whole(values: np.ndarray, tolerance: float) -> np.ndarray:
    return np.abs(values - np.round(values)) <= tolerance * values
