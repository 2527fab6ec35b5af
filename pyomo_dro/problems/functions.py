"""The terms of a cost that are known only scenario by scenario: data times a cost, and convex functions of costs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import numpy as np
from scipy import sparse

from pyomo_dro.conic import Affine, Program, interleave
from pyomo_dro.conic.epigraphs import Epigraphs, NotConic
from pyomo_dro.conic.formula import Formula
from pyomo_dro.conic.linearisation import ARRAY_FUNCTIONS, DRIFT, Jet, linearised
from pyomo_dro.errors import ModelError, UnsupportedError
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.rows import RandomRows


@dataclass(frozen=True, eq=False)
class Data:
    """Any function of the random vector alone. Symbol k of the `formula` is `rows[k]`, which holds no variable."""

    formula: Formula
    rows: tuple[RandomRows, ...]
    text: str

    def values(self, samples: np.ndarray) -> np.ndarray:
        inner = [samples @ row.slopes.constant + row.intercepts.constant for row in self.rows]
        with np.errstate(all="ignore"):
            values = self.formula.build(inner, ARRAY_FUNCTIONS) + np.zeros(len(samples))
        if not np.isfinite(values).all():
            raise ModelError(f"{self.text} has no value in {(~np.isfinite(values)).sum()} outcomes. Check the data.")
        return values


class Term(RandomCost):
    """It has no row and no maxima. Code that looks for those gets the reason, and so cannot overlook the function."""

    is_linear = False
    piece_count = 1
    does: str
    """What the cost does, in words that follow "it"."""

    @property
    def function_obstacle(self) -> str:
        return (
            f"needs a cost that is affine in the random vector, or a sum of maxima of such, and this one {self.does}. "
            "Use dro.Scenarios, which take it, or put the transformed data in a RandomParam"
        )

    def _refuse(self) -> NoReturn:
        raise UnsupportedError(f"This set or method {self.function_obstacle}.")

    base = maxima = property(_refuse)

    def _with(self, **changes: Any) -> Self:
        twin = copy(self)
        vars(twin).update(changes)
        return twin

    def __repr__(self) -> str:
        return f"<a term that {self.does}>"


class Product(Term):
    """`data` times a `cost`. Unless that is affine in the variables, the data must be at least 0."""

    is_convex_in_z = False

    def __init__(self, data: Data, cost: RandomCost, is_affine: bool, does: str) -> None:
        self.data, self.cost, self.is_affine, self.does = data, cost, is_affine, does

    def factors(self, samples: np.ndarray) -> np.ndarray:
        values = self.data.values(samples)
        if not self.is_affine and (values < 0).any():
            raise ModelError(
                f"It is not convex in the variables: {self.data.text} multiplies a nonlinear term, and has the wrong "
                f"sign in {(values < 0).sum()} of {len(values)} outcomes. Clip it, as in dro.maximum(price, 0)."
            )
        return values

    def leaves(self) -> list[RandomRows]:
        return [*self.data.rows, *self.cost.leaves()]

    def mapped(self, change: Callable[[RandomRows], RandomRows]) -> Product:
        data = replace(self.data, rows=tuple(map(change, self.data.rows)))
        return self._with(data=data, cost=self.cost.mapped(change))

    def scaled(self, factor: float) -> Product:
        return self._with(cost=self.cost.scaled(factor))


class _Template(Epigraphs):
    """It takes each argument whose sign matters to be at least 0, and lists those in `signed`."""

    def __init__(self, count: int) -> None:
        super().__init__(Program(), np.zeros(0), np.zeros(0))
        self.program.variables(count)
        self.signed = set[int]()

    def nonnegative(self, vector: Affine) -> bool:
        if (vector.values < 0).any() or (vector.constant < 0).any():
            return False
        self.signed.update(vector.columns.tolist())
        return True


class Composition(Term):
    """`weight` times a convex `formula`, whose symbol k is `arguments[k]`.

    An argument is affine in the variables where `is_affine`. Any other is convex, and the formula grows with it.
    Raises `NotConic` unless the rules of composition show the formula to be convex.
    """

    def __init__(self, formula: Formula, arguments: Sequence[RandomCost], is_affine: Sequence[bool], does: str) -> None:
        self.formula, self.arguments, self.is_affine = formula, tuple(arguments), tuple(is_affine)
        self.weight, self.does = 1.0, does
        template = _Template(len(arguments))
        self._bound, self._cones, self.signed = template.above(formula), template.program, sorted(template.signed)
        if not all(self.is_affine[k] for k in self.signed):
            raise NotConic

    @property
    def is_convex_in_z(self) -> bool:
        return all(argument.is_convex_in_z for argument in self.arguments)

    def leaves(self) -> list[RandomRows]:
        return [leaf for argument in self.arguments for leaf in argument.leaves()]

    def mapped(self, change: Callable[[RandomRows], RandomRows]) -> Composition:
        return self._with(arguments=tuple(argument.mapped(change) for argument in self.arguments))

    def scaled(self, factor: float) -> Composition:
        return self._with(weight=self.weight * factor)

    def linearised(self, arguments: Sequence[np.ndarray], margin: float) -> tuple[np.ndarray, dict[int, np.ndarray]]:
        """The values at these values of the arguments, and the derivatives in each."""
        with np.errstate(all="ignore"):
            jets = [Jet(own, {k: 1.0}) for k, own in enumerate(arguments)]
            jets = [jet.at_least(margin) if k in self.signed else jet for k, jet in enumerate(jets)]
            value, rates = linearised(self.formula, jets, margin)
            value = value + rates.pop(DRIFT, 0.0)
            rates = {k: np.where(np.isfinite(rate), self.weight * rate, 0.0) for k, rate in rates.items()}
            return np.where(np.isnan(value), np.inf, self.weight * value), rates

    def bounds(self, arguments: Sequence[Affine], program: Program) -> Affine:
        """An upper bound for each entry of the arguments, by one copy of the formula's cones for each."""
        count, width = len(arguments[0]), self._cones.width
        own = program.variables(count * (width - len(arguments)), "epigraph")
        columns = interleave([*arguments, own] if len(own) else arguments, count)

        def copies(rows: Affine) -> Affine:
            matrix = sparse.kron(sparse.eye_array(count), rows.matrix(width), "csr")
            return columns.mapped(matrix) + np.tile(rows.constant, count)

        for run in self._cones.constraints:
            program.add(replace(run, rows=copies(run.rows), name="function"))
        return copies(self._bound) * self.weight
