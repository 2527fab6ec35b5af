"""Sparse first and second derivatives of sums of small functions, from Pyomo's symbolic differentiation."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core import Var
from pyomo.core import expr as expressions
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression
from scipy import sparse

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    **{
        name: getattr(expressions, name)
        for name in ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"]
    },
    "sinh": lambda x: (expressions.exp(x) - expressions.exp(-x)) / 2,
    "cosh": lambda x: (expressions.exp(x) + expressions.exp(-x)) / 2,
    "tanh": lambda x: 1 - 2 / (expressions.exp(2 * x) + 1),
}


class Terms:
    """Adds `weights[k] * function(x[columns[k]])` to row `rows[k]`. It is differentiated once for all k."""

    def __init__(
        self, function: Callable[[Sequence[Any]], Any], columns: ArrayLike, rows: ArrayLike, weights: ArrayLike = 1.0
    ) -> None:
        self.columns = np.atleast_2d(columns)
        self.rows, self.weights = np.broadcast_to(rows, len(self.columns)), np.broadcast_to(weights, len(self.columns))
        self._symbols = [Var() for _ in self.columns.T]
        for symbol in self._symbols:
            symbol.construct()
        body = function(self._symbols)
        gradient = self._gradient(body)
        self.derivatives: list[dict[tuple[int, ...], Any]] = [
            {(): body},
            {(i,): entry for i, entry in gradient.items()},
            {(i, j): entry for i, first in gradient.items() for j, entry in self._gradient(first).items()},
        ]

    def _gradient(self, body: Any) -> dict[int, Any]:
        if not hasattr(body, "is_potentially_variable"):
            return {}
        entries = differentiate(body, wrt_list=self._symbols, mode=differentiate.Modes.reverse_symbolic)
        return {i: entry for i, entry in enumerate(entries) if hasattr(entry, "is_constant") or entry}

    def at(self, x: np.ndarray, order: int) -> list[np.ndarray]:
        known = {id(symbol): x[column] for symbol, column in zip(self._symbols, self.columns.T, strict=True)}

        def value(node: Any) -> Any:
            if not hasattr(node, "is_expression_type"):
                return node
            if id(node) not in known:
                args = [value(arg) for arg in node.args]
                unary = isinstance(node, UnaryFunctionExpression)
                known[id(node)] = getattr(np, node.getname())(*args) if unary else node._apply_operation(args)
            return known[id(node)]

        with np.errstate(all="ignore"):
            return [self.weights * value(entry) for entry in self.derivatives[order].values()]


class SmoothRows:
    """`matrix @ x + constant`, plus the terms. Row 0 is the objective. The methods are those that cyipopt calls."""

    def __init__(self, matrix: sparse.coo_array, constant: np.ndarray, terms: list[Terms]) -> None:
        self.matrix, self.constant, self.terms, self.width = matrix, constant, terms, matrix.shape[1]
        firsts = [(t.rows, t.columns[:, i]) for t in terms for (i,) in t.derivatives[1]]
        self._first, self._first_places = self._pattern(*np.hstack([[matrix.row, matrix.col], *firsts]))
        seconds = [(t.rows, t.columns[:, i], t.columns[:, j]) for t in terms for i, j in t.derivatives[2]]
        self._owners, left, right = np.hstack([np.zeros((3, 0), dtype=int), *seconds])
        self._lower_half = left >= right
        self._second, self._second_places = self._pattern(left[self._lower_half], right[self._lower_half])
        self._in_objective = self._first[0] == 0

    def _pattern(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        entries, places = np.unique(rows.astype(np.int64) * self.width + columns, return_inverse=True)
        return np.array(np.divmod(entries, self.width)), places

    def _entries(self, x: np.ndarray, order: int) -> np.ndarray:
        return np.concatenate([[], *(values for terms in self.terms for values in terms.at(x, order))])

    def values(self, x: np.ndarray) -> np.ndarray:
        rows = np.concatenate([np.zeros(0, dtype=int), *(terms.rows for terms in self.terms)])
        return self.matrix.tocsr() @ x + self.constant + np.bincount(rows, self._entries(x, 0), len(self.constant))

    def _slopes(self, x: np.ndarray) -> np.ndarray:
        return np.bincount(self._first_places, np.append(self.matrix.data, self._entries(x, 1)))

    def objective(self, x: np.ndarray) -> float:
        return float(self.values(x)[0])

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self.values(x)[1:]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return np.bincount(self._first[1, self._in_objective], self._slopes(x)[self._in_objective], self.width) + 0.0

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._slopes(x)[~self._in_objective]

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._first[0, ~self._in_objective] - 1, self._first[1, ~self._in_objective]

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        weighted = self._entries(x, 2) * np.append(objective_factor, multipliers)[self._owners]
        return np.bincount(self._second_places, weighted[self._lower_half]) + 0.0

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self._second[0], self._second[1]
