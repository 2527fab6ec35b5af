"""A safe bound on a sum of many maxima after a sample's move, by a decision rule for each maximum and sample.

A rule is affine in how far each of its entries has risen from the sample, and in how far it has fallen. It lies above
its maximum's choices wherever the sample can go, and the sum of the rules is moved as one piece is.
"""

from typing import NamedTuple

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.problems.blocks import entries_of
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.outcomes import row_bounds
from pyomo_dro.problems.transport.gains import free_gains

_MOST_SLOPES = 10_000  # of the rules for one sum. Beyond it the samples share their slopes, and keep their levels.


class _Rule(NamedTuple):
    """A level for each sample. `up` and `down` have a slope for each entry, sample by sample or once for all."""

    levels: Affine
    up: Affine
    down: Affine


def rule_bounds(ball: WassersteinBall, program: Program, cost: RandomCost, price: Affine) -> Affine:
    """For each sample, a bound on the cost after any move, less its price."""
    # Where no move has an end, nothing is gained by slopes for each sample.
    has_own_slopes = len(ball) <= most_with_own_slopes(cost) and np.isfinite(ball.rooms).any()
    rules = _Rules(ball, program, len(ball) if has_own_slopes else 1)
    total, everywhere = rules.above(cost), np.arange(ball.dimension)
    rates = program.variables(rules.copies * ball.dimension, "slope", lower=0)
    excess = rules.excess(total.up - rates, total.down - rates, everywhere)
    return total.levels + excess + free_gains(ball, program, rates, price)


def most_with_own_slopes(cost: RandomCost) -> int:
    """The number of samples up to which each has slopes of its own."""
    return _MOST_SLOPES // max(sum(len(leaf.used_entries()) for leaf in cost.leaves()), 1)


class _Rules:
    def __init__(self, ball: WassersteinBall, program: Program, copies: int) -> None:
        self.ball, self.program, self.copies = ball, program, copies
        self.rooms, self.unit = ball.rooms, ball.spread.max()
        self.step = ball.radius if ball.moves_are_limited else self.unit

    def above(self, cost: RandomCost) -> _Rule:
        slopes = cost.base.slopes.tile(self.copies)
        terms = [_Rule(row_bounds(cost.base, self.ball.samples, self.program), slopes, -slopes)]
        terms += [self._above_all(group) for group in cost.maxima]
        return _Rule(*(sum(own[1:], own[0]) for own in zip(*terms, strict=True)))

    def excess(self, up: Affine, down: Affine, entries: np.ndarray) -> Affine:
        """For each sample, a bound on what these slopes in these entries gain within its room."""
        program, size, total = self.program, len(self.ball), Affine.of(np.zeros(len(self.ball)))
        rooms = [room[:, entries] / self.step for room in self.rooms]
        ends = [np.tile(np.isfinite(room[0]), self.copies) for room in rooms]
        for slopes, has_end in zip((up, down), ends, strict=True):
            program.nonnegative(-slopes[~has_end], "open")
        if self.copies < size:
            for slopes, room, has_end in zip((up, down), rooms, ends, strict=True):
                rates = program.variables(has_end.sum(), "excess", lower=0)
                program.nonnegative(rates - slopes[has_end], "excess")
                total += rates.mapped(room[:, has_end]) if has_end.any() else 0.0
            return self.step * total
        places = np.flatnonzero(ends[0] | ends[1])
        gains = program.variables(len(places), "excess", lower=0)
        for slopes, room, has_end in zip((up, down), rooms, ends, strict=True):
            if has_end.any():
                program.nonnegative(gains[has_end[places]] - slopes[has_end] * room.ravel()[has_end], "excess")
        return self.step * gains.scatter(places // max(len(entries), 1), size)

    def _above_all(self, group: tuple[RandomCost, ...]) -> _Rule:
        program, size, entries = self.program, self.ball.dimension, entries_of(group)
        places = (np.arange(self.copies)[:, None] * size + entries).ravel()
        levels = program.variables(len(self.ball), "rule_level") * self.unit
        up, down = (program.variables(len(places), "rule_slope") for _ in range(2))
        needs = []
        for choice in map(self.above, group):
            needs.append(choice.levels + self.excess(choice.up[places] - up, choice.down[places] - down, entries))
        program.nonnegative(stack(levels - need for need in needs) / self.unit, "choices")
        return _Rule(levels, up.scatter(places, self.copies * size), down.scatter(places, self.copies * size))
