"""Seeded quasi-random draws, which stand in for a known distribution where nothing exact is practical."""

import warnings
from functools import singledispatch
from typing import Any

import numpy as np
from scipy import special

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.densities import NormalMixture
from pyomo_dro.ambiguity.divergence import Neighbourhood
from pyomo_dro.ambiguity.independent import Independent
from pyomo_dro.ambiguity.scenarios import Scenarios

_BITS = 30  # of a Sobol coordinate


class Draws(Scenarios):
    """Equally likely scenarios that were drawn from a known distribution. What is solved on them is an estimate."""

    def __repr__(self) -> str:
        return f"{len(self):,} quasi-random draws"


@singledispatch
def can_draw(ambiguity: object) -> bool:
    """Whether it is a known distribution other than scenarios, or is made from such."""
    return False


@singledispatch
def drawn(ambiguity: Any, size: int, seed: int) -> AmbiguitySet:
    """The same set, with `size` draws in the place of each known distribution. A power of 2 is the most even."""
    raise NotImplementedError(type(ambiguity).__name__)


@singledispatch
def is_drawn(ambiguity: object) -> bool:
    """Whether it has come from `drawn`."""
    return isinstance(ambiguity, Draws)


@can_draw.register
def _(ambiguity: NormalMixture | Independent) -> bool:
    return not isinstance(ambiguity, Independent) or ambiguity.is_known


@drawn.register
def _(ambiguity: NormalMixture, size: int, seed: int) -> Draws:
    centres, root = ambiguity.centres, ambiguity.noise_root
    picks = len(centres) > 1
    levels = sobol(size, picks + len(root), seed)
    chosen = (levels[:, 0] * len(centres)).astype(int) if picks else np.zeros(size, dtype=int)
    return as_draws(ambiguity, centres[chosen] + special.ndtri(levels[:, int(picks) :]) @ root)


@drawn.register
def _(ambiguity: Independent, size: int, seed: int) -> Draws:
    scores = special.ndtri(sobol(size, ambiguity.dimension, seed))
    return as_draws(ambiguity, np.column_stack([ambiguity.at_scores(j, own) for j, own in enumerate(scores.T)]))


@can_draw.register
def _(ambiguity: Neighbourhood) -> bool:
    return can_draw(ambiguity.center)


@drawn.register
def _(ambiguity: Neighbourhood, size: int, seed: int) -> Neighbourhood:
    centre = drawn(ambiguity.center, size, seed)
    return ambiguity._with(center=centre, mean=centre.mean)


@is_drawn.register
def _(ambiguity: Neighbourhood) -> bool:
    return is_drawn(ambiguity.center)


def sobol(size: int, dimension: int, seed: int) -> np.ndarray:
    """Scrambled Sobol points strictly inside the unit cube. Beyond Sobol's tables, the coordinates are plain draws."""
    from scipy.stats import qmc  # slow to import

    generator, even = np.random.default_rng(seed), min(dimension, qmc.Sobol.MAXDIM)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a size that is no power of 2
        points = qmc.Sobol(even, bits=_BITS, seed=generator).random(size) if even else np.zeros((size, 0))
    rest = generator.integers(2**_BITS, size=(size, dimension - even)) / 2**_BITS
    return np.hstack([points, rest]) + 0.5 / 2**_BITS


def as_draws(law: AmbiguitySet, points: np.ndarray) -> Draws:
    return Draws._of(points, np.full(len(points), 1 / len(points)))._with(labels=law.labels)
