"""A cost as maxima and sums of blocks that share no random entry. Only a block's own maxima are multiplied out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.conic import Affine
from pyomo_dro.problems.blocks import entries_of
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.rows import RandomRows


@dataclass(frozen=True, eq=False)
class Block:
    """A `cost` in some `entries` of the random vector, and their `ball`."""

    entries: np.ndarray
    ball: WassersteinBall
    cost: RandomCost

    @cached_property
    def pieces(self) -> RandomRows:
        return self.cost.pieces()

    @cached_property
    def multiplied(self) -> int:
        """The number of its pieces, if listing them takes more rows than it is written with, and else 0."""
        return self.cost.piece_count if has_sums(self.cost) else 0


@dataclass(frozen=True, eq=False)
class Largest:
    parts: tuple[Part, ...]


@dataclass(frozen=True, eq=False)
class Sum:
    """No two of the parts hold the same entry."""

    parts: tuple[Part, ...]


Part = Block | Largest | Sum


def has_sums(cost: RandomCost) -> bool:
    return cost.piece_count > len(cost.leaves())


def only_steepness_matters(ball: WassersteinBall) -> bool:
    """Whether the worst case spends the radius far out, on the steepest piece."""
    return ball.order == 1 and not ball.has_support and ball.radius > 0


def split(ball: WassersteinBall, cost: RandomCost, most: float = math.inf) -> Part:
    """The finest parts whose worst moves can be found one by one. Maxima stay whole up to `most` pieces."""
    return _split(Block(np.arange(ball.dimension), ball, cost), most)


def blocks(part: Part) -> Iterator[Block]:
    if isinstance(part, Block):
        yield part
    else:
        for own in part.parts:
            yield from blocks(own)


def is_listed(part: Part, most: float) -> bool:
    """Whether no block has more pieces to multiply out than these."""
    return all(block.multiplied <= most for block in blocks(part))


def fixed(cost: RandomCost, x: np.ndarray) -> RandomCost:
    """The cost at one decision."""
    return cost.mapped(lambda row: RandomRows(Affine.of(row.slopes.at(x)), Affine.of(row.intercepts.at(x))))


def _split(block: Block, most: float) -> Part:
    ball, cost = block.ball, block.cost
    splits = ball.splits_by_entry or only_steepness_matters(ball)
    if not block.multiplied or (not splits and block.multiplied <= most):
        return block
    if len(cost.maxima) == 1:
        choices = (RandomCost(cost.base.plus(choice.base), choice.maxima) for choice in cost.maxima[0])
        return Largest(tuple(_split(Block(block.entries, ball, choice), most) for choice in choices))
    if not splits or len(terms := _terms(block)) == 1:
        return block
    return Sum(tuple(_split(term, most) for term in terms))


def _terms(block: Block) -> list[Block]:
    """The maxima that share entries, each set with the linear terms in those. The first also has all that is left."""
    cost, size = block.cost, len(block.entries)
    labels = np.arange(size)
    used = [entries_of(group) for group in cost.maxima]
    for own in used:
        labels[np.isin(labels, labels[own])] = labels[own].min(initial=size)
    members: dict[int, list[int]] = {}
    for k, own in enumerate(used):
        members.setdefault(int(labels[own[0]]) if len(own) else size + k, []).append(k)
    terms: list[tuple[np.ndarray, tuple[tuple[RandomCost, ...], ...]]] = []
    if len(rest := np.flatnonzero(~np.isin(labels, list(members)))) and len(members) > 1:
        terms.append((rest, ()))
    for label, places in members.items():
        entries = np.flatnonzero(labels == label) if len(members) > 1 else np.arange(size)
        terms.append((entries, tuple(cost.maxima[k] for k in places)))
    return [_term(block, entries, maxima, place == 0) for place, (entries, maxima) in enumerate(terms)]


def _term(block: Block, entries: np.ndarray, maxima: tuple[tuple[RandomCost, ...], ...], is_first: bool) -> Block:
    base = block.cost.base
    if not len(entries):  # a maximum without randomness borrows an entry, in which it has no slope
        entries, base = np.zeros(1, dtype=np.int64), RandomRows.certain(base.intercepts, base.dimension)
    cost = RandomCost(base if is_first else RandomRows(base.slopes, Affine.of(0.0)), maxima)
    narrow = cost.mapped(lambda row: RandomRows(row.slopes[entries], row.intercepts))
    return Block(block.entries[entries], block.ball.marginal(entries), narrow)
