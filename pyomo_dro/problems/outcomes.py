"""A cost in each of finitely many scenarios: as numbers with a gradient, and as rows of a program."""

from collections.abc import Callable
from typing import cast

import numpy as np

from pyomo_dro.ambiguity.divergence import FiniteSet
from pyomo_dro.ambiguity.draws import can_draw, drawn
from pyomo_dro.ambiguity.tree import is_finite, tree_of
from pyomo_dro.conic import Affine, Program, interleave, stack
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.functions import Composition, Product
from pyomo_dro.problems.rows import CONSTANT, RandomRows

Gradient = Callable[[np.ndarray], np.ndarray]
_DRAWS = 256


def some_outcomes(ambiguity: object) -> np.ndarray | None:
    """The possible scenarios, or some draws of a known distribution. A function is never asked about other points."""
    known = drawn(ambiguity, _DRAWS, 0) if can_draw(ambiguity) else ambiguity
    return tree_of(cast(FiniteSet, known)).points if is_finite(known) else None


def outcomes(cost: RandomCost, samples: np.ndarray, x: np.ndarray, margin: float = 0.0) -> tuple[np.ndarray, Gradient]:
    """The cost in each scenario, and a function from weights to a subgradient in x of the weighted sum.

    Outside the domain of a function, such as a logarithm, the cost is infinite. Cuts ask for a `margin`: within that
    share of the domain's end and beyond, the function is continued by a tangent, which lies below it.
    """
    if isinstance(cost, Product):
        factors, (values, gradient) = cost.factors(samples), outcomes(cost.cost, samples, x, margin)
        return factors * np.where(factors == 0, 0.0, values), lambda weights: gradient(weights * factors)
    if isinstance(cost, Composition):
        inner = [outcomes(argument, samples, x, margin) for argument in cost.arguments]
        values, rates = cost.linearised([own for own, _ in inner], margin)
        return values, lambda weights: sum((inner[k][1](weights * rates[k]) for k in rates), np.zeros(len(x)))
    values, gradient = _row_outcomes(cost.base, samples, x)
    branches = []
    for group in cost.maxima:
        found = [outcomes(choice, samples, x, margin) for choice in group]
        table = np.array([own for own, _ in found])
        values, winner = values + table.max(axis=0), table.argmax(axis=0)
        branches += [(winner == k, own) for k, (_, own) in enumerate(found)]
    return values, lambda weights: sum((own(weights * chosen) for chosen, own in branches), gradient(weights))


def _row_outcomes(row: RandomRows, samples: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, Gradient]:
    slopes, intercept = row.at(x)
    values, curvature = samples @ slopes[0] + intercept, row.curvature(0)
    forms, squares = {}, []
    if curvature is not None:
        forms = {j: np.einsum("ik,ik->i", samples @ matrix, samples) for j, matrix in curvature.matrices.items()}
        squares = [_row_outcomes(root, samples, x) for root in curvature.squares.each()] if curvature.squares else []
        values = values + sum((1.0 if j == CONSTANT else x[j]) * form for j, form in forms.items())
        values = values + sum(root**2 for root, _ in squares)

    def gradient(weights: np.ndarray) -> np.ndarray:
        total = row.slopes.gradient(weights @ samples, len(x)) + row.intercepts.gradient(
            weights.sum(keepdims=True), len(x)
        )
        for j in forms.keys() - {CONSTANT}:
            total[j] += weights @ forms[j]
        return sum((own(2 * weights * root) for root, own in squares), total)

    return values, gradient


def outcome_bounds(cost: RandomCost, samples: np.ndarray, program: Program) -> Affine:
    """An upper bound on the cost in each scenario, which can equal it."""
    if isinstance(cost, Product):
        return outcome_bounds(cost.cost, samples, program) * cost.factors(samples)
    if isinstance(cost, Composition):
        return cost.bounds([outcome_bounds(argument, samples, program) for argument in cost.arguments], program)
    total = row_bounds(cost.base, samples, program)
    for group in cost.maxima:
        choices = [outcome_bounds(choice, samples, program) for choice in group]
        if len(choices) == 1:
            total += choices[0]
            continue
        unit = max(choice.magnitude() for choice in choices)
        largest = program.variables(len(samples), "largest") * unit
        program.nonnegative(stack(largest - choice for choice in choices) / unit, "choices")
        total += largest
    return total


def row_bounds(row: RandomRows, samples: np.ndarray, program: Program) -> Affine:
    total, curvature = row.slopes.mapped(samples) + row.intercepts, row.curvature(0)
    if curvature is None:
        return total
    for j, matrix in curvature.matrices.items():
        total += (Affine.of(1.0) if j == CONSTANT else Affine.variables(j)) * np.einsum(
            "ik,ik->i", samples @ matrix, samples
        )
    if curvature.squares is not None:
        squares = curvature.squares
        roots = interleave([row_bounds(squares[k], samples, program) for k in range(len(squares))], len(samples))
        unit, bound = roots.magnitude(), program.variables(len(samples), "square")
        program.rotated(bound, 1.0, roots / unit, "squares")
        total += bound * unit**2
    return total
