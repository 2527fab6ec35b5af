"""The worst expectation on a Wasserstein ball: the price of the radius, plus the mean of the samples' best moves."""

import math

import numpy as np

from pyomo_dro.ambiguity import WassersteinBall
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.outcomes import outcome_bounds
from pyomo_dro.problems.transport.gains import hinge_mean, piece_bounds
from pyomo_dro.problems.transport.means import mean_bound
from pyomo_dro.problems.transport.parts import Block, Part, Sum, only_steepness_matters, split
from pyomo_dro.problems.transport.rules import rule_bounds
from pyomo_dro.problems.transport.steepness import FEW_PIECES, steepness_bound


def most_listed(ball: WassersteinBall) -> float:
    """The pieces up to which a block is multiplied out."""
    return math.inf if ball.is_exact else FEW_PIECES


def expectation_bound(ball: WassersteinBall, program: Program, cost: RandomCost, most: float, defer: bool) -> Affine:
    """It is tight at an optimum unless a block has more than `most` pieces. Rows may wait if `defer`."""
    if only_steepness_matters(ball):
        mean = mean_bound(cost, ball, program)
        return mean + ball.radius * steepness_bound(split(ball, cost, most), program, most)
    rate = _rate(cost)
    price = Affine.of(0.0) if ball.moves_are_limited else program.variables(1, "price", lower=0)
    if not ball.radius:
        return mean_bound(cost, ball, program)
    part = split(ball, cost.scaled(1 / rate), most)
    terms = part.parts if isinstance(part, Sum) else (part,)
    hinges = [own for own in terms if isinstance(own, Block) and own.cost.piece_count <= 2]
    if len(hinges) == len(terms):
        mean = stack(hinge_mean(own.ball, program, own.pieces, price, defer) for own in hinges).sum()
        return rate * (ball.radius * price + mean)
    return rate * ball.radius * price + sample_bounds(ball, program, cost, price, most, defer).sum() / len(ball)


def sample_bounds(
    ball: WassersteinBall, program: Program, cost: RandomCost, price: Affine, most: float, defer: bool
) -> Affine:
    """For each sample, a bound on the cost after any move, less its price in the units of the cost's slopes."""
    if not ball.radius:
        return outcome_bounds(cost, ball.samples, program)
    rate, unit = _rate(cost), ball.spread.max()

    def bounds(part: Part) -> Affine:
        if isinstance(part, Block):
            if part.multiplied > most:
                return rule_bounds(part.ball, program, part.cost, price)
            return piece_bounds(part.ball, program, part.pieces, price, defer)
        found = stack(bounds(own) for own in part.parts)
        if isinstance(part, Sum):
            return found.scatter(np.tile(np.arange(len(ball)), len(part.parts)), len(ball))
        tops = program.variables(len(ball), "largest") * unit
        program.nonnegative((tops.tile(len(part.parts)) - found) / unit, "choices")
        return tops

    return rate * bounds(split(ball, cost.scaled(1 / rate), most))


def _rate(cost: RandomCost) -> float:
    return stack(leaf.slopes for leaf in cost.leaves()).magnitude()
