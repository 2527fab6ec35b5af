"""Random costs, as groups of pieces. See `spec.Component`."""

import numpy as np
from numpy.random import Generator


def sparse(rng: Generator, shape: int | tuple[int, ...], density: float = 0.6) -> np.ndarray:
    """Coefficients of either sign that are 0 or not small."""
    return (rng.uniform(0.3, 1.5, shape) * rng.choice([-1, 1], shape) * (rng.random(shape) < density)).round(2)


def products(size: int, width: int, sign: float = 1.0) -> np.ndarray:
    """The piece `sign * sum(z[j] * x[j])`."""
    piece = np.zeros((size + 1, width + 1))
    piece[np.arange(size), np.arange(size)] = sign
    return piece


def draw_cost(rng: Generator, shape: str, size: int, width: int) -> tuple[np.ndarray, ...]:
    """A cost in `size` random entries and `width` variables.

    The shapes are "affine", "maximum", "demands" (a maximum in which no variable multiplies a random entry),
    "items" (a sum of maxima of one entry each) and "coupled items" (where one of those holds two).
    """

    def piece() -> np.ndarray:
        found = sparse(rng, (size + 1, width + 1), 0.2)
        found[-1] = sparse(rng, width + 1, 0.5)
        found[np.arange(size), rng.integers(width, size=size)] = sparse(rng, size, 1)
        return found

    def shortage(entry: int) -> np.ndarray:
        found = np.zeros((size + 1, width + 1))
        found[entry, -1], found[-1, entry % width] = 1, -1
        return found

    if shape == "affine":
        return (piece()[None],)
    if shape == "maximum":
        return (np.array([piece(), piece()]),)
    if shape == "demands":
        return (np.array([shortage(entry) * rng.uniform(0.5, 2) for entry in range(size)]),)
    groups = [np.array([rng.uniform(1, 3) * shortage(e), -rng.uniform(0.2, 1) * shortage(e)]) for e in range(size)]
    if shape == "coupled items":
        groups[0][0, 1, -1] = 0.5
    return tuple(groups)
