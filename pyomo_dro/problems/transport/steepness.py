"""The largest dual norm of the slopes of a cost's pieces, without a list of those."""

from typing import NamedTuple

import numpy as np

from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.norms import bound_norms
from pyomo_dro.problems.blocks import entries_of
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.transport.parts import Block, Largest, Part, blocks
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING

FEW_PIECES = 32  # of a block, which are listed even where a bound would do


class Steepness(NamedTuple):
    value: float
    exact: bool = True


def steepness(part: Part, most: float) -> Steepness:
    """Of a cost with constant slopes, in the directions in which the support is open. It lists up to `most` pieces."""
    if isinstance(part, Block):
        return _of_block(part, most)
    values, exact = np.array([steepness(own, most) for own in part.parts]).T
    if isinstance(part, Largest) or (dual := next(blocks(part)).ball.dual_norm) == np.inf:
        return Steepness(float(values.max()), bool(exact[values == values.max()].any()))
    return Steepness(float(np.linalg.norm(values, dual)), bool(exact.all()))


def needs_no_list(block: Block) -> bool:
    """Whether the steepest piece is known to be the steepest in each entry that counts, whatever the decision."""
    if block.ball.norm == 1 or block.ball.dimension == 1:
        return True
    return has_constant_slopes(block.cost) and _by_entry(block).exact


def has_constant_slopes(cost: RandomCost) -> bool:
    return all(leaf.slopes.is_constant for leaf in cost.leaves())


def steepness_bound(part: Part, program: Program, most: float) -> Affine:
    """A bound that can equal the steepness, unless a block that needs a list has more than `most` pieces."""
    if isinstance(part, Block):
        return _block_bound(part, program, most)
    bounds, dual = stack(steepness_bound(own, program, most) for own in part.parts), next(blocks(part)).ball.dual_norm
    return norm_bound(program, bounds, np.inf if isinstance(part, Largest) else dual)


def norm_bound(program: Program, vector: Affine, norm: float) -> Affine:
    if vector.is_constant:
        return Affine.of(np.linalg.norm(vector.constant, norm))
    unit, bound = vector.magnitude(), program.variables(1, "steepness", lower=0)
    bound_norms(program, bound, vector / unit, norm, "steepness")
    return unit * bound


def slope_ranges(cost: RandomCost) -> tuple[np.ndarray, np.ndarray]:
    """How fast some piece rises as each entry rises, and as it falls."""
    rates = slope_bounds(cost, Program()).constant.reshape(2, -1)
    return rates[0], rates[1]


def _of_block(block: Block, most: float) -> Steepness:
    found = _by_entry(block) if block.multiplied else None
    if found is not None and (found.exact or block.multiplied > most):
        return found
    slopes = block.ball.open_ended(block.pieces.slopes.constant.reshape(len(block.pieces), -1))
    return Steepness(float(np.linalg.norm(slopes, block.ball.dual_norm, axis=1).max()))


def _by_entry(block: Block) -> Steepness:
    """The norm of each entry's steepest slope. It is exact if a short climb finds a piece that is as steep."""
    ball, (up, down) = block.ball, slope_ranges(block.cost)
    up, down = ball.open_ended(np.maximum(up, 0)), -ball.open_ended(-np.maximum(down, 0))
    bound = float(np.linalg.norm(np.maximum(up, down), ball.dual_norm))
    if ball.norm == 1 or ball.dimension == 1:
        return Steepness(bound)
    for direction in np.where(up >= down, up, -down), np.where(up > down, up, -down), np.eye(len(up))[up.argmax()]:
        for _ in range(3):
            direction = ball.open_ended(_steepest_along(block.cost, direction))
            if np.linalg.norm(direction, ball.dual_norm) >= bound * (1 - ACCUMULATED_ROUNDING):
                return Steepness(bound)
    return Steepness(bound, False)


def _steepest_along(cost: RandomCost, direction: np.ndarray) -> np.ndarray:
    choices = ([_steepest_along(choice, direction) for choice in group] for group in cost.maxima)
    return sum((max(own, key=direction.dot) for own in choices), cost.base.slopes.constant)


def _block_bound(block: Block, program: Program, most: float) -> Affine:
    dual, size = block.ball.dual_norm, block.ball.dimension
    if has_constant_slopes(block.cost):
        return Affine.of(_of_block(block, most).value)
    if block.multiplied and (block.multiplied > most or needs_no_list(block)):
        rates = slope_bounds(block.cost, program)
        return norm_bound(program, _largest(program, [rates[:size], rates[size:]], np.arange(size)), dual)
    unit, bound = block.pieces.slopes.magnitude(), program.variables(1, "steepness", lower=0)
    bound_norms(program, bound.repeat(len(block.pieces)), block.pieces.slopes / unit, dual, "steepness")
    return unit * bound


def slope_bounds(cost: RandomCost, program: Program) -> Affine:
    """Bounds on the largest slope in each entry, followed by those on the largest negated slope."""
    total, size = stack([cost.base.slopes, -cost.base.slopes]), cost.base.dimension
    for group in cost.maxima:
        entries = entries_of(group)
        total += _largest(
            program, [slope_bounds(choice, program) for choice in group], np.append(entries, size + entries)
        )
    return total


def _largest(program: Program, choices: list[Affine], places: np.ndarray) -> Affine:
    """A bound on the largest of some vectors, which are 0 but in these places."""
    if all(choice.is_constant for choice in choices):
        return Affine.of(np.max([choice.constant for choice in choices], axis=0))
    unit = stack(choices).magnitude()
    bounds = program.variables(len(places), "slope")
    program.nonnegative(stack(bounds - choice[places] / unit for choice in choices), "slopes")
    return (unit * bounds).scatter(places, len(choices[0]))
