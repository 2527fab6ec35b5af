"""Rounding that is harder to tell from exact data: two or three digits, a weight on top, or rounded correlations.

It may explain a negative eigenvalue, of which the user is then told, but never an asymmetry.
"""

from collections.abc import Iterator

import numpy as np

from pyomo_dro.inputs import rounding

_WIDEST_STEP = 0.04  # tenths and whole numbers are usually meant as they stand
_BLUR = 3e-7  # The relative error of a float32 after a product or two.
_COINCIDENCE = 1e-3  # A step counts as found if it would fit the numbers by chance less often than this.


def coarse_errors(matrix: np.ndarray, wide_steps: bool) -> Iterator[np.ndarray]:
    """Like `rounding.matrix_errors`. With `wide_steps`, many distinct tenths or whole numbers count as rounded too."""
    deviations = np.sqrt(np.abs(np.diag(matrix)))
    scale = np.outer(deviations, deviations)
    for error in _candidate_errors(matrix, scale, wide_steps):
        if error.any() and _looks_random(matrix, error := error + rounding.SINGLE * scale):
            yield error


def _candidate_errors(matrix: np.ndarray, scale: np.ndarray, wide_steps: bool) -> Iterator[np.ndarray]:
    for factor in (1.0, *rounding.common_factors(matrix), *rounding.common_factors(np.diag(matrix))):
        yield factor * _short_error(matrix / factor, _WIDEST_STEP / factor, wide_steps and factor == 1)
    if (step := _blurred_step(rounding.distinct_sizes(matrix))) <= _WIDEST_STEP:
        yield np.full(matrix.shape, step / 2)
    if scale.all():
        yield _short_error(matrix / scale, _WIDEST_STEP, False) * scale * (1 - np.eye(len(matrix)))


def _short_error(values: np.ndarray, widest: float, wide_steps: bool) -> np.ndarray:
    sizes, none = rounding.distinct_sizes(values), np.zeros(values.shape)
    if len(sizes) < 4 or np.isinf(rounding.digits(sizes[:: len(sizes) // 16 + 1])[0]).any():
        return none
    significant, decimals = rounding.digits(sizes)
    most, finest = significant.max(), decimals.max()
    if not 2 <= most < np.inf or not rounding.are_common(sizes[(significant == most) | (decimals == finest)], values):
        return none
    error = rounding.half_steps(values, most, finest)
    is_varied = len(np.unique(np.round(np.abs(values) * 10.0**finest))) >= 4  # a division can make one number several
    is_rounded = 10.0**-finest <= widest or (wide_steps and len(sizes) >= (8 if most == 2 else 5))
    return error if is_varied and is_rounded else none


def _blurred_step(sizes: np.ndarray) -> float:
    """The widest step of which all the sizes are multiples as far as float32 can tell, or infinity."""
    if len(sizes) < 6:
        return np.inf
    steps = sizes[0] / np.arange(1, 0.05 / _BLUR * sizes[0] / sizes[-1])
    for size in sizes:
        steps = steps[np.abs(size / steps - np.round(size / steps)) <= _BLUR * size / steps]
        if not len(steps):
            return np.inf
    # Among many candidate steps, one may fit a few numbers by chance.
    chance = sizes[0] / steps[0] * np.prod(2 * _BLUR * sizes[1:] / steps[0])
    return float(steps[0]) if chance < _COINCIDENCE and sizes[-1] >= 10 * steps[0] else np.inf


def _looks_random(matrix: np.ndarray, error: np.ndarray) -> bool:
    """Independent errors move an eigenvalue by about the length of a row of them, far less than their sum."""
    units = np.sqrt(np.diag(error))
    units = np.where(units > 0, units, units.max())
    scale = np.outer(units, units)
    least = np.linalg.eigvalsh((matrix + matrix.T) / (2 * scale))[0]
    return bool(-least <= 1.75 * np.linalg.norm(error / scale, axis=1).max())
