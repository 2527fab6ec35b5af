"""Expressions as plain data: a polynomial plus a sum of atoms."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pyomo_dro.conic.affine import Affine

_OPERATORS: dict[str, Callable[..., Any]] = {
    "product": operator.mul,
    "quotient": operator.truediv,
    "power": operator.pow,
    "abs": abs,
}
FLOAT_FUNCTIONS: Mapping[str, Callable[..., Any]] = {**vars(math), "max": max}
Point = np.ndarray | Mapping[int, float]
_HIGHEST_DEGREE = 3  # enough for a variable times a product of two random entries


class Atom(NamedTuple):
    """A named function of formulas: one of the operators above, "max", or a function such as "exp"."""

    name: str
    args: tuple[Formula, ...]

    @property
    def exponent(self) -> float | None:
        """The exponent of a power, where it is a number."""
        return self.args[1].constant if self.name == "power" and self.args[1].is_constant else None


class Formula:
    """Symbols are integers: a variable's column, or `~i` for entry i of the random vector."""

    __slots__ = ("atoms", "constant", "linear", "products")

    def __init__(self, constant: float = 0.0, linear: dict[int, float] | None = None) -> None:
        self.constant = constant
        self.linear = {} if linear is None else linear
        self.products: dict[tuple[int, ...], float] = {}
        self.atoms: list[tuple[float, Atom]] = []

    @staticmethod
    def call(name: str, *args: Formula) -> Formula:
        result = Formula()
        result.atoms.append((1.0, Atom(name, args)))
        return result

    @property
    def is_affine(self) -> bool:
        return not self.products and not self.atoms

    @property
    def is_constant(self) -> bool:
        return self.is_affine and not self.linear

    @property
    def is_finite(self) -> bool:
        total = self.constant + sum(self.linear.values()) + sum(self.products.values())
        inside = all(math.isfinite(weight) and all(arg.is_finite for arg in atom.args) for weight, atom in self.atoms)
        return math.isfinite(total) and inside

    @property
    def degree(self) -> float:
        return math.inf if self.atoms else max(map(len, self.products), default=int(bool(self.linear)))

    def terms(self) -> Iterator[tuple[tuple[int, ...], float]]:
        """The polynomial part, as the symbols and the coefficient of each term."""
        if self.constant:
            yield (), self.constant
        for symbol, coefficient in self.linear.items():
            yield (symbol,), coefficient
        yield from self.products.items()

    def symbols(self) -> set[int]:
        return self.curved_symbols().union(self.linear)

    def curved_symbols(self) -> set[int]:
        """Those in its products and atoms."""
        return set[int]().union(*self.products, *(arg.symbols() for _, atom in self.atoms for arg in atom.args))

    def add_term(self, symbols: tuple[int, ...], coefficient: float) -> None:
        if not symbols:
            self.constant += coefficient
        elif len(symbols) == 1:
            self.linear[symbols[0]] = self.linear.get(symbols[0], 0.0) + coefficient
        else:
            key = tuple(sorted(symbols))
            self.products[key] = self.products.get(key, 0.0) + coefficient

    def add(self, other: Formula, factor: float = 1.0) -> Formula:
        """Add `factor * other` in place."""
        if not factor:
            return self
        # Reading a model spends much of its time here, so the terms are added without `add_term`.
        if other.constant:
            self.constant += factor * other.constant
        linear, products = self.linear, self.products
        for symbol, coefficient in other.linear.items():
            linear[symbol] = linear.get(symbol, 0.0) + factor * coefficient
        for symbols, coefficient in other.products.items():
            products[symbols] = products.get(symbols, 0.0) + factor * coefficient
        if other.atoms:
            self.atoms += [(factor * weight, atom) for weight, atom in other.atoms]
        return self

    def scaled(self, factor: float) -> Formula:
        if factor and not self.products and not self.atoms:
            linear = {symbol: factor * coefficient for symbol, coefficient in self.linear.items()}
            return Formula(factor * self.constant if self.constant else 0.0, linear)
        return Formula().add(self, factor)

    def times(self, other: Formula) -> Formula:
        if self.is_constant:
            return other.scaled(self.constant)
        if other.is_constant:
            return self.scaled(other.constant)
        if self.degree + other.degree > _HIGHEST_DEGREE:
            return Formula.call("product", self, other)
        result = Formula()
        for left, first in self.terms():
            for right, second in other.terms():
                result.add_term(left + right, first * second)
        return result

    def power(self, exponent: float) -> Formula:
        """Squares of sums stay whole: multiplied out they are large, and their convexity is harder to see."""
        if exponent in (0, 1):
            return self if exponent else Formula(1.0)
        if exponent == 2 and self.is_affine and len(self.linear) == 1 and not self.constant:
            return self.times(self)
        return Formula.call("power", self, Formula(exponent))

    def expanded(self) -> Formula:
        """The same function with squares and products multiplied out, where they are polynomials."""
        result = self.polynomial()
        for weight, atom in self.atoms:
            if atom.name == "product" or atom.exponent == 2:
                left = atom.args[0].expanded()
                result.add(left.times(atom.args[1].expanded() if atom.name == "product" else left), weight)
            else:
                result.atoms.append((weight, atom))
        return result

    def polynomial(self) -> Formula:
        """The polynomial part, without the terms that have cancelled."""
        result = Formula(self.constant, {symbol: value for symbol, value in self.linear.items() if value})
        result.products = {symbols: value for symbols, value in self.products.items() if value}
        return result

    def affine(self) -> Affine:
        """The constant and linear part."""
        size = len(self.linear)
        columns, values = np.fromiter(self.linear, np.int64, size), np.fromiter(self.linear.values(), float, size)
        return Affine(np.zeros(size, dtype=np.int64), columns, values, np.array([self.constant], dtype=float))

    def holding(self, held: np.ndarray, x: np.ndarray) -> Formula:
        """With the linear terms of the variables marked in `held` added to the constant, at x."""
        result = Formula(self.constant + sum(value * float(x[j]) for j, value in self.linear.items() if held[j]))
        result.linear = {j: value for j, value in self.linear.items() if not held[j]}
        result.products, result.atoms = self.products, self.atoms
        return result

    def renumbered(self, columns: np.ndarray | Mapping[int, int]) -> Formula:
        result = Formula()
        for symbols, coefficient in self.terms():
            result.add_term(tuple(int(columns[symbol]) for symbol in symbols), coefficient)
        for weight, atom in self.atoms:
            result.atoms.append((weight, Atom(atom.name, tuple(arg.renumbered(columns) for arg in atom.args))))
        return result

    def at(self, x: Point) -> float:
        """The value, or NaN where it has none."""
        try:
            with np.errstate(all="ignore"):
                return float(self.build(x, FLOAT_FUNCTIONS))
        except (ArithmeticError, KeyError, TypeError, ValueError):
            return math.nan

    def magnitude_at(self, x: Point) -> float:
        """The sum of the terms' absolute values."""
        atoms = sum(abs(weight * Formula.call(atom.name, *atom.args).at(x)) for weight, atom in self.atoms)
        return atoms + sum(abs(factor * math.prod(x[s] for s in symbols)) for symbols, factor in self.terms())

    def build(self, variables: Sequence[Any] | Point, functions: Mapping[str, Callable[..., Any]]) -> Any:
        """The formula in another algebra: numbers, or a solver's expressions."""
        parts = [reduce(operator.mul, (variables[s] for s in symbols), factor) for symbols, factor in self.terms()]
        for weight, atom in self.atoms:
            function = _OPERATORS.get(atom.name) or functions[atom.name]
            parts.append(weight * function(*(arg.build(variables, functions) for arg in atom.args)))
        return sum(parts[1:], parts[0]) if parts else 0.0
