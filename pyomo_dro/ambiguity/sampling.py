"""Draws of a known distribution for decisions in stages: a plain sample for two, and a scenario tree for more."""

import math
from functools import cached_property, singledispatch
from typing import Any

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from pyomo_dro.ambiguity.densities import Gaussian, NormalMixture
from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.ambiguity.draws import as_draws, can_draw, drawn, sobol
from pyomo_dro.ambiguity.independent import Independent
from pyomo_dro.ambiguity.tree import around, is_finite
from pyomo_dro.inputs.frozen import Frozen

Entries = tuple[int, ...]
_LEAST_REACH = 1024  # A solve's draws reach as far out as those of a sample of this size.
_BOOST, _AMPLE = 4, 8  # The root matters most, so it gets this many times the children, if the others keep that many.
_NO_VARIANCE = 1e-12  # of an entry's own: what is left after conditioning is rounding


class Sampling(Frozen):
    """How to draw `size` paths from a set, whose entries are revealed in these `blocks`, one after the other."""

    ambiguity: Any
    blocks: tuple[Entries, ...]
    size: int
    seed: int

    def __init__(self, ambiguity: Any, blocks: tuple[Entries, ...], size: int, seed: int) -> None:
        self._set(ambiguity=ambiguity, blocks=blocks, size=size, seed=seed)

    def __str__(self) -> str:
        if not self.is_tree:
            return f"{len(centre_of(self.draws)):,} quasi-random draws"
        counts = self.branching(self.size)
        return f"a sampled tree of {' x '.join(map(str, counts))} = {math.prod(counts):,} paths"

    @property
    def is_tree(self) -> bool:
        return len(self.blocks) > 1

    @cached_property
    def draws(self) -> Any:
        """The set on which a solve decides."""
        if not isinstance(centre_of(self.ambiguity), NormalMixture | Independent):
            return drawn(self.ambiguity, self.size, self.seed)
        points = centre_of(drawn(self, self.size, self.seed)).samples
        return self.set_of(_tempered(centre_of(self.ambiguity), points, 0.5 / max(self.size, _LEAST_REACH)))

    def set_of(self, points: np.ndarray) -> Any:
        """The same kind of set, with these equally likely paths in the place of its distribution."""
        centre = as_draws(self.ambiguity, points)
        return centre if centre_of(self.ambiguity) is self.ambiguity else around(self.ambiguity, centre)

    def seen(self, level: int) -> Entries:
        """The entries of the first `level` blocks."""
        return tuple(sorted(entry for block in self.blocks[:level] for entry in block))

    def branching(self, size: int) -> list[int]:
        """The children of a node, for each block. What is certain needs no more than one."""
        is_random = [bool(self.ambiguity.spread[list(block)].any()) for block in self.blocks]
        boost = _BOOST if size >= _BOOST * _AMPLE ** sum(is_random) else 1
        counts = (own * boost ** (k == 0) for k, own in enumerate(_factors(size // boost, sum(is_random))))
        return [next(counts) if own else 1 for own in is_random]

    def continued(self, start: np.ndarray, level: int, branching: list[int], seed: int) -> np.ndarray:
        """A tree of paths that share the first `level` blocks of `start`. Those through one node are neighbours."""
        law, paths, seeds = centre_of(self.ambiguity), np.array([start], dtype=float), np.random.default_rng(seed)
        for k, count in enumerate(branching, level):
            block = list(self.blocks[k])
            levels = _levels(len(paths), count, len(block) + 1, int(seeds.integers(2**62)))
            values = _following(law, paths, list(self.seen(k)), block, levels)
            paths = paths.repeat(count, axis=0)
            paths[:, block] = values.reshape(len(paths), -1)
        return paths


@drawn.register
def _(ambiguity: Sampling, size: int, seed: int) -> Any:
    if not ambiguity.is_tree:
        return drawn(ambiguity.ambiguity, size, seed)
    return ambiguity.set_of(ambiguity.continued(ambiguity.ambiguity.mean, 0, ambiguity.branching(size), seed))


def can_sample(ambiguity: object) -> bool:
    """Whether draws make scenarios of it, or a ball around them."""
    return can_draw(ambiguity) and (
        isinstance(centre_of(ambiguity), NormalMixture | Independent) or is_finite(drawn(ambiguity, 1, 0))
    )


def can_branch(ambiguity: object) -> bool:
    """Whether its entries can be drawn given others."""
    return _following.dispatch(type(centre_of(ambiguity))) is not _following.dispatch(object)


def _factors(size: int, count: int) -> list[int]:
    """Nearly equal numbers, the larger ones first, whose product is at most `size` unless they are all 2."""
    if size & (size - 1) == 0 and count:  # powers of 2 keep Sobol's points even
        bits, extra = divmod(max(size.bit_length() - 1, count), count)
        return [2 ** (bits + (k < extra)) for k in range(count)]
    found = [max(math.floor((size + 0.5) ** (1 / count)), 2) for _ in range(count)]
    for k, own in enumerate(found):
        found[k] += math.prod(found) // own * (own + 1) <= size
    return found


def _levels(nodes: int, count: int, dimension: int, seed: int) -> np.ndarray:
    """For each node, `count` points with one in each of as many slices of every axis. All together are even too."""
    points = sobol(nodes * count, dimension, seed).reshape(nodes, count, dimension)
    ranks = points.argsort(axis=1).argsort(axis=1)
    return np.random.default_rng(seed).permutation((ranks + points * count % 1) / count)


@singledispatch
def _following(law: Any, paths: np.ndarray, seen: list[int], block: list[int], levels: np.ndarray) -> np.ndarray:
    """The block's entries, given those `seen` of each path. `levels` has one axis to spare."""
    raise NotImplementedError(type(law).__name__)


@_following.register
def _(law: Independent, paths: np.ndarray, seen: list[int], block: list[int], levels: np.ndarray) -> np.ndarray:
    return np.stack([law.at_scores(j, special.ndtri(levels[..., k])) for k, j in enumerate(block)], axis=-1)


@_following.register
def _(law: NormalMixture, paths: np.ndarray, seen: list[int], block: list[int], levels: np.ndarray) -> np.ndarray:
    units = np.where(law.spread > 0, law.spread, 1.0)
    centres, root = (law.centres - law.mean) / units, law.noise_root / units
    past, cross = ((paths - law.mean) / units)[:, seen], root[:, seen].T @ root[:, block]
    variances, axes = np.linalg.eigh(root[:, seen].T @ root[:, seen])
    gain = (axes / np.where(variances > _NO_VARIANCE, variances, np.inf)) @ axes.T @ cross
    picks = np.zeros(levels.shape[:2], dtype=int)
    if len(centres) > 1:  # what has been seen tells which centre is likely
        centres, whiten = centres[centres[:, block[0]].argsort()], axes / np.sqrt(np.maximum(variances, _NO_VARIANCE))
        distances = cdist(past @ whiten, centres[:, seen] @ whiten, "sqeuclidean") if seen else 0 * centres[:, :1].T
        totals = special.softmax(-distances / 2, axis=1).cumsum(axis=1)
        picks[:] = [np.searchsorted(own[:-1], at) for own, at in zip(totals, levels[..., 0], strict=True)]
        levels = levels[..., 1:]
    left, axes = np.linalg.eigh(root[:, block].T @ root[:, block] - cross.T @ gain)
    noise = special.ndtri(levels[..., : len(block)]) @ (axes * np.sqrt(left * (left > _NO_VARIANCE))).T[::-1]
    means = (past @ gain)[:, None] + (centres[:, block] - centres[:, seen] @ gain)[picks]
    return law.mean[block] + (means + noise) * units[block]


def _tempered(law: Any, points: np.ndarray, tail: float) -> np.ndarray:
    """No entry lies further out than this tail. Whether a rarer outcome stops a solve must not depend on the seed."""
    scores = special.ndtri(np.array([tail, 1 - tail]))
    if isinstance(law, Independent):
        return np.clip(points, *np.transpose([law.at_scores(j, scores) for j in range(law.dimension)]))
    if is_regular(law):
        return np.clip(points, *(law.mean + scores[:, None] * law.spread))
    return points


def is_regular(law: object) -> bool:
    """Whether it is a Gaussian none of whose random entries follows from the others."""
    return isinstance(law, Gaussian) and len(law.root) == np.count_nonzero(law.spread)
