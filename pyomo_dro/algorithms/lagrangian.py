"""The augmented Lagrangian of a program's smoothed risks, and its quadratic model."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.lazy import LazyRows, Smoothing, Tangent

FIRMNESS = 3.0  # the first penalty on a limit: an excess of one spread adds this many typical prices to its own


@dataclass(eq=False)
class Term:
    """One risk in the Lagrangian, at its `price`. Without `stiffness` only the objective holds it.

    Its limit is lowered by a `margin`, so that a nearly converged point is feasible.
    """

    rows: LazyRows
    smoothing: Smoothing
    tangent: Tangent
    column: int
    price: float
    typical_price: float
    stiffness: float
    first_spread: float
    firmness: float = FIRMNESS
    margin: float = 0.0

    def multiplier(self, value: float, bound: float) -> float:
        return max(self.price + self.stiffness * (value + self.margin - bound), 0.0) if self.stiffness else self.price

    def charge(self, value: float, bound: float) -> float:
        if not self.stiffness:
            return self.price * (value - bound)
        return (self.multiplier(value, bound) ** 2 - self.price**2) / (2 * self.stiffness)

    def change(self) -> Affine:
        """The first-order change in the risk's excess over its bound, as a function of the step."""
        rise = Affine.from_matrix(self.tangent.gradient[None, :], 0.0, self.rows.columns)
        return rise - Affine.variables(self.column)


def step_program(base: Program, x: np.ndarray, terms: list[Term], units: np.ndarray, damping: float) -> Program:
    """The quadratic model, in the step from x: that keeps the digits which a steep Hessian would cancel."""
    program, held = _shifted(base, x), np.zeros(base.width, dtype=bool)
    held[[term.column for term in terms if not term.stiffness]] = True
    program = program.with_bounds(np.where(held, 0, program.lower), np.where(held, 0, program.upper))
    squares, sizes = [] if program.quadratic is None else [program.quadratic], [units]
    for term in terms:
        hessian, price = term.smoothing.hessian(), term.multiplier(term.tangent.value, x[term.column])
        columns, spread = term.rows.columns, term.tangent.spread or 1.0
        if term.stiffness:
            excess = program.variables(1, lower=0)
            now = term.price / term.stiffness + term.tangent.value + term.margin - x[term.column]
            program.nonnegative(excess - now - term.change())
            squares.append((excess.columns, excess.columns, np.array([term.stiffness / 2])))
            sizes.append(np.array([spread]))
        else:
            program.objective = program.objective + term.price * term.change()
        squares.append((columns, columns, damping * max(price, term.typical_price) * hessian.typical / 2))
        if len(hessian.dense) * 3 < len(columns):  # few scenarios among many decisions
            roots = program.variables(len(hessian.dense))
            program.zero(roots - Affine.from_matrix(hessian.dense, 0.0, columns))
            squares.append((roots.columns, roots.columns, np.full(len(roots), price / 2)))
            sizes.append(np.full(len(roots), math.sqrt(spread)))
            matrix = sparse.coo_array(hessian.sparse.T @ hessian.sparse)
        else:
            matrix = sparse.coo_array(hessian.matrix())
        squares.append((columns[matrix.row], columns[matrix.col], matrix.data * price / 2))
    first, second, values = map(np.concatenate, zip(*squares, strict=True))
    program.quadratic, program.sizes = (first, second, values), np.concatenate(sizes)
    return program


def _shifted(program: Program, x: np.ndarray) -> Program:
    """The program in the step from x, with an objective of 0 there."""
    twin = with_shifted_objective(program, x).with_bounds(program.lower - x, program.upper - x)
    twin.constraints = [
        replace(block, rows=Affine(block.rows.rows, block.rows.columns, block.rows.values, block.rows.at(x)))
        for block in program.constraints
    ]
    return twin


def with_shifted_objective(program: Program, x: np.ndarray) -> Program:
    """Only its objective is that of the step from x."""
    twin, costs = program.copy(), program.objective.gradient(np.ones(1), program.width)
    if program.quadratic is not None:
        first, second, values = program.quadratic
        costs += 2 * np.bincount(first, values * x[second], program.width)
    twin.objective = Affine.from_matrix(costs[None, :])
    return twin
