"""From formulas in random entries and variables to the arrays that rules take."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.base.indexed_component import IndexedComponent

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.conic import Affine
from pyomo_dro.conic.formula import Atom, Formula
from pyomo_dro.conic.rounded import Repair, definite, warn_of_repairs, without_rounding
from pyomo_dro.errors import ModelError
from pyomo_dro.problems import Curvature, Decisions, RandomCost, RandomRows
from pyomo_dro.problems.rows import CONSTANT
from pyomo_dro.translation.adaptive_term import Use
from pyomo_dro.translation.rule_formulas import FIRST_FEATURE, with_features
from pyomo_dro.translation.walker import Variable, Walker

_INDEFINITE = 1e-9  # how far below 0 rounding may take an eigenvalue of a correlation matrix


class RandomTerms:
    """The formulas of one component as `costs`, over just the random entries that they use.

    With `nonlinear`, a random entry's coefficient may be any function of the variables.
    """

    def __init__(self, walker: Walker, formulas: Sequence[Formula], nonlinear: bool = False) -> None:
        self.walker, self._nonlinear = walker, nonlinear
        self._factors: list[int] = []
        self.lower, self.upper, self.integer = walker.box()
        formulas = [_simplified(formula) for formula in formulas]
        self.entries = positions = np.array(sorted({~s for own in formulas for s in own.symbols() if s < 0}), dtype=int)
        if len(positions) and positions[-1] >= FIRST_FEATURE:
            walker.features, places = walker.rules.located(positions, len(self._random_param))
            self.entries, positions = np.sort(places), positions[np.argsort(places)]
        self._places = {~position: place for place, position in enumerate(positions.tolist())}
        self._definitions: list[Formula] = []
        self._repairs: list[Repair] = []
        self.costs = [self._cost(formula) for formula in formulas]
        warn_of_repairs(self._repairs, "a risk or a chance constraint")

    @property
    def _random_param(self) -> IndexedComponent:
        assert self.walker.random_param is not None
        return self.walker.random_param

    def context(self, source: AmbiguitySet | None = None, only_support: bool = False) -> dict[str, Any]:
        """The fields of a problem that describe its variables and its random vector, by default in its own set."""
        variables = self.walker.variables
        whole = None
        if len(self.entries):
            source = self._random_param.ambiguity if source is None else source
            whole = with_features(source, self.walker.features, only_support)
        return {
            "decisions": Decisions(
                self.lower,
                self.upper,
                self.integer,
                partial(_name_of, variables, self.walker.inputs.rules),
                tuple(self._definitions),
                tuple(self._factors),
            ),
            "whole": whole,
            "ambiguity": None if whole is None else whole.marginal(self.entries),
            "entries": self.entries,
        }

    def _cost(self, formula: Formula) -> RandomCost:
        plain, certain, maxima, squares = formula.polynomial(), Formula(), [], []
        for weight, atom in formula.atoms:
            if not _is_random(atom):
                certain.atoms.append((weight, atom))
            elif atom.name in ("max", "abs") and weight > 0:
                choices = atom.args if atom.name == "max" else (atom.args[0], atom.args[0].scaled(-1))
                maxima.append(tuple(self._cost(_simplified(choice.scaled(weight))) for choice in choices))
            elif atom.name in ("max", "abs"):
                raise ModelError(
                    "It uses a maximum, minimum or absolute value of random terms in the non-convex direction. "
                    "A cost, or the small side of '<=', may add maxima; a payoff, or the large side, may add minima."
                )
            elif atom.exponent == 2 and weight > 0 and _is_bilinear(atom.args[0]):
                squares.append(self._row(atom.args[0].scaled(weight**0.5), Formula()))
            elif self._nonlinear and (factors := _factors(atom)) is not None:
                plain.add(factors[0].times(Formula(0.0, {self._factor(factors[1]): 1.0})), weight)
            else:
                action = (
                    "multiplies or divides nonlinearly by" if atom.name == "product" else f"applies '{atom.name}' to"
                )
                raise ModelError(
                    f"It {action} '{self._random_name(*atom.args)}'. It must be affine in the random "
                    "vector, with coefficients affine in the variables: put the transformed data in a RandomParam, "
                    "or the coefficient in a variable of its own."
                )
        row = self._row(plain, certain)
        if squares:
            curved = RandomRows.certain(0.0, row.dimension)
            row = row.plus(RandomRows(curved.slopes, curved.intercepts, (Curvature({}, RandomRows.stack(squares)),)))
        return RandomCost(row, tuple(maxima))

    def _factor(self, formula: Formula) -> int:
        self._factors.append(len(self._definitions))
        self._definitions.append(formula)
        return len(self.lower) + self._factors[-1]

    def _row(self, polynomial: Formula, certain: Formula) -> RandomRows:
        places, size = self._places, len(self.entries)
        intercept, offsets = Formula(), np.zeros(size)
        slopes: list[tuple[int, int, float]] = []
        matrices: dict[int, np.ndarray] = {}
        for symbols, coefficient in polynomial.terms():
            random = 0 if not symbols or symbols[0] >= 0 else sum(symbol < 0 for symbol in symbols)
            variables = symbols[random:]
            if not random:
                (certain if len(variables) > 1 else intercept).add_term(symbols, coefficient)
            elif self._nonlinear and len(variables) == 2:
                product = Formula()
                product.add_term(variables, 1.0)
                slopes.append((places[symbols[0]], self._factor(product), coefficient))
            elif len(variables) > 1 or random > 2:
                raise ModelError(
                    f"It holds the product {self._product(symbols)}. It must be affine in the random vector, with "
                    "coefficients affine in the variables: give a product of variables a variable of its own."
                )
            elif random == 2:
                matrix = matrices.setdefault(variables[0] if variables else CONSTANT, np.zeros((size, size)))
                matrix[places[symbols[0]], places[symbols[1]]] += coefficient
            elif variables:
                slopes.append((places[symbols[0]], variables[0], coefficient))
            else:
                offsets[places[symbols[0]]] += coefficient
        if not certain.is_constant:
            intercept.add_term((len(self.lower) + len(self._definitions),), 1.0)
            self._definitions.append(without_rounding(certain, self._repairs))
        table = np.array(slopes, dtype=float).reshape(-1, 3)
        slope = Affine(table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2], offsets)
        return RandomRows(slope, intercept.affine(), (self._curvature(matrices),) if matrices else ())

    def _curvature(self, halves: dict[int, np.ndarray]) -> Curvature:
        """The quadratic terms, if they are convex in the random vector wherever the variables are in bounds."""
        matrices = {column: (half + half.T) / 2 for column, half in halves.items()}
        for column, matrix in matrices.items():
            if (repaired := definite(matrix)) is not None:
                self._repairs.append((matrix, repaired))
                matrices[column] = repaired
        least = np.zeros((len(self.entries),) * 2)
        for column, matrix in matrices.items():
            end = 1.0
            if column != CONSTANT:
                rising, falling = _is_semidefinite(matrix), _is_semidefinite(-matrix)
                end = self.lower[column] if rising else self.upper[column] if falling else np.nan
            with np.errstate(invalid="ignore"):
                least = least + end * matrix
        if not np.isfinite(least).all() or not _is_semidefinite(least):
            column, half = next(iter(halves.items()))
            pair = [list(self._places)[place] for place in np.argwhere(half)[0]]
            raise ModelError(
                f"It holds a product of random parameters, {self._product([*pair, *([column] * (column >= 0))])}, "
                "and is not convex in the random vector. Put the product's data in an entry of its own. "
                "A variable that multiplies a square needs a lower bound of 0."
            )
        return Curvature(matrices)

    def _name(self, symbol: int) -> str:
        if ~symbol >= FIRST_FEATURE:
            return "a decision rule"
        if symbol >= 0:
            return _name_of(self.walker.variables, self.walker.inputs.rules, symbol)
        return list(self._random_param.values())[~symbol].name

    def _product(self, symbols: Sequence[int]) -> str:
        return "'" + "*".join(map(self._name, symbols)) + "'"

    def _random_name(self, *formulas: Formula) -> str:
        return self._name(max(symbol for formula in formulas for symbol in formula.symbols() if symbol < 0))


def _is_random(atom: Atom) -> bool:
    return any(symbol < 0 for arg in atom.args for symbol in arg.symbols())


def _factors(atom: Atom) -> tuple[Formula, Formula] | None:
    """A product or quotient as an affine function of the random vector, times a function of the variables."""
    if atom.name not in ("product", "quotient"):
        return None
    first, second = atom.args
    if atom.name == "quotient":
        second = Formula.call("quotient", Formula(1.0), second)
    for random, rest in ((first, second), (second, first)):
        if min(rest.symbols(), default=0) < 0:
            continue
        if random.is_affine and max(random.symbols()) < 0:
            return random, rest
        if len(random.atoms) == 1 and not any(random.terms()) and (inner := _factors(random.atoms[0][1])):
            return inner[0].scaled(random.atoms[0][0]), inner[1].times(rest)
        if _is_bilinear(random) and len(firsts := {key[:1] for key, _ in random.terms()}) == 1:
            coefficient = Formula()
            for key, weight in random.terms():
                coefficient.add_term(key[1:], weight)
            return Formula(0.0, {firsts.pop()[0]: 1.0}), coefficient.times(rest)
    return None


def _is_bilinear(formula: Formula) -> bool:
    """Affine in the random vector, with coefficients affine in the variables."""
    return not formula.atoms and all(len(key) == 2 and key[0] < 0 <= key[1] for key in formula.products)


def _simplified(formula: Formula) -> Formula:
    """Multiply out random squares and products, except squares with variables, which would not stay affine in those."""
    result = formula.polynomial()
    for weight, atom in formula.atoms:
        term = Formula.call(atom.name, *atom.args)
        whole = not _is_random(atom) or (atom.exponent == 2 and max(term.symbols()) >= 0)
        result.add(term if whole else term.expanded(), weight)
    cleaned = result.polynomial()
    cleaned.atoms = result.atoms
    return cleaned


def _is_semidefinite(matrix: np.ndarray) -> bool:
    units = np.sqrt(np.abs(np.diag(matrix)))
    if (matrix[units == 0] != 0).any():
        return False
    units[units == 0] = 1
    return bool(np.linalg.eigvalsh(matrix / np.outer(units, units))[0] >= -_INDEFINITE)


def _name_of(variables: Sequence[Variable], rules: Mapping[int, Use], column: int) -> str:
    """A variable that is a whole decision goes by the name of its AdaptiveVar."""
    whole = (term for term, rule in rules.values() if not rule.terms and rule.variables[0] is variables[column])
    return next(whole, variables[column]).name
