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
from pyomo_dro.problems import Curvature, Decisions, RandomCost, RandomRows
from pyomo_dro.problems.rows import CONSTANT
from pyomo_dro.translation.adaptive_term import Use
from pyomo_dro.translation.functions import Functions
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
        self.functions = Functions(self._row, self._name)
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
        ambiguity = None if whole is None else whole.marginal(self.entries)
        self.functions.check_signs(ambiguity, self.lower, self.upper)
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
            "ambiguity": ambiguity,
            "entries": self.entries,
        }

    def _cost(self, formula: Formula) -> RandomCost:
        plain, certain, others = formula.polynomial(), Formula(), list[Formula]()
        maxima, squares = [], []
        for weight, atom in formula.atoms:
            if not _is_random(atom):
                certain.atoms.append((weight, atom))
            elif atom.name == "max" and weight > 0:
                maxima.append(tuple(self._cost(_simplified(choice.scaled(weight))) for choice in atom.args))
            elif atom.name == "abs" and weight > 0 and not any(_is_random(own) for _, own in atom.args[0].atoms):
                maxima.append(tuple(self._cost(_simplified(atom.args[0].scaled(side))) for side in (weight, -weight)))
            elif atom.exponent == 2 and weight > 0 and _is_bilinear(atom.args[0]):
                squares.append(self._row(atom.args[0].scaled(weight**0.5)))
            elif self._nonlinear and (factors := _factors(atom)) is not None:
                plain.add(factors[0].times(Formula(0.0, {self._factor(factors[1]): 1.0})), weight)
            else:
                others.append(Formula.call(atom.name, *atom.args).scaled(weight))
        curvature = self._curvature(plain)
        others.append(self._higher_terms(plain, curvature is not None))
        row = self._row(plain, certain, curvature)
        if squares:
            curved = RandomRows.certain(0.0, row.dimension)
            row = row.plus(RandomRows(curved.slopes, curved.intercepts, (Curvature({}, RandomRows.stack(squares)),)))
        for term in (self.functions.cost(own) for own in others if not own.is_constant):
            row, maxima = row.plus(term.base), [*maxima, *term.maxima]
        return RandomCost(row, tuple(maxima))

    def _higher_terms(self, polynomial: Formula, has_curvature: bool) -> Formula:
        """Take the products that no row can hold out of the polynomial."""
        higher = Formula()
        for symbols in [own for own in polynomial.products if own[0] < 0]:
            random = sum(symbol < 0 for symbol in symbols)
            if random > 1 + has_curvature or len(symbols) - random > 1 + self._nonlinear:
                higher.add_term(symbols, polynomial.products.pop(symbols))
        return higher

    def _factor(self, formula: Formula) -> int:
        self._factors.append(len(self._definitions))
        self._definitions.append(formula)
        return len(self.lower) + self._factors[-1]

    def _row(
        self, polynomial: Formula, certain: Formula | None = None, curvature: Curvature | None = None
    ) -> RandomRows:
        """The `curvature` stands for the products of two random entries."""
        places, certain = self._places, certain or Formula()
        intercept, offsets = Formula(), np.zeros(len(self.entries))
        slopes: list[tuple[int, int, float]] = []
        for symbols, coefficient in polynomial.terms():
            if not symbols or symbols[0] >= 0:
                (certain if len(symbols) > 1 else intercept).add_term(symbols, coefficient)
            elif len(symbols) == 1:
                offsets[places[symbols[0]]] += coefficient
            elif symbols[1] >= 0 and len(symbols) == 2:
                slopes.append((places[symbols[0]], symbols[1], coefficient))
            elif symbols[1] >= 0:
                product = Formula()
                product.add_term(symbols[1:], 1.0)
                slopes.append((places[symbols[0]], self._factor(product), coefficient))
        if not certain.is_constant:
            intercept.add_term((len(self.lower) + len(self._definitions),), 1.0)
            self._definitions.append(without_rounding(certain, self._repairs))
        table = np.array(slopes, dtype=float).reshape(-1, 3)
        slope = Affine(table[:, 0].astype(np.int64), table[:, 1].astype(np.int64), table[:, 2], offsets)
        return RandomRows(slope, intercept.affine(), (curvature,) if curvature else ())

    def _curvature(self, polynomial: Formula) -> Curvature | None:
        """The quadratic terms, if they are convex in the random vector wherever the variables are in bounds."""
        halves, repairs, size = dict[int, np.ndarray](), list[Repair](), len(self.entries)
        keys = [key for key in polynomial.products if key[1] < 0 and min(key[2:], default=0) >= 0]
        # An entry without a square of its own shows that they are not, before a matrix is made for each variable.
        if not keys or {entry for key in keys for entry in key[:2]} > {key[0] for key in keys if key[0] == key[1]}:
            return None
        for key in keys:
            if (column := key[2] if key[2:] else CONSTANT) not in halves:
                halves[column] = np.zeros((size, size))
            halves[column][self._places[key[0]], self._places[key[1]]] += polynomial.products[key]
        matrices = {column: (half + half.T) / 2 for column, half in halves.items()}
        for column, matrix in matrices.items():
            if (repaired := definite(matrix)) is not None:
                repairs.append((matrix, repaired))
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
            return None
        self._repairs += repairs
        return Curvature(matrices)

    def _name(self, symbol: int) -> str:
        if ~symbol >= FIRST_FEATURE:
            return "a decision rule"
        if symbol >= 0:
            return _name_of(self.walker.variables, self.walker.inputs.rules, symbol)
        return list(self._random_param.values())[~symbol].name


def _is_random(atom: Atom) -> bool:
    return any(symbol < 0 for arg in atom.args for symbol in arg.symbols())


def _factors(atom: Atom) -> tuple[Formula, Formula] | None:
    """A product or quotient as an affine function of the random vector, times a function of the variables."""
    if atom.name not in ("product", "quotient"):
        return None
    first, second = atom.args
    if atom.name == "quotient":
        if min(second.symbols(), default=0) < 0:
            return None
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
