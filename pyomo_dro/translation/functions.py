"""From the terms of a formula that no row can hold to costs that are convex in the variables in each scenario."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pyomo_dro.conic import Program
from pyomo_dro.conic.epigraphs import NotConic
from pyomo_dro.conic.formula import Atom, Formula
from pyomo_dro.errors import ModelError
from pyomo_dro.problems import RandomCost, RandomRows
from pyomo_dro.problems.functions import Composition, Data, Product, Term
from pyomo_dro.problems.outcomes import outcome_bounds, some_outcomes
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING

_PRODUCT = "holds a product of random parameters"


class _Parts(NamedTuple):
    """A formula as a row, plus pairs of data and what that multiplies, plus a `curved` rest."""

    row: Formula
    products: list[tuple[Formula, Formula]]
    curved: Formula


class Functions:
    """`row` makes a row of a polynomial that is affine in the random vector and in the variables."""

    def __init__(self, row: Callable[[Formula], RandomRows], name: Callable[[int], str]) -> None:
        self._row, self._name = row, name
        self._terms: list[Term] = []

    def cost(self, formula: Formula) -> RandomCost:
        """For a single atom, or a polynomial."""
        with suppress(NotConic):
            return self._convex(formula, self._does(formula))
        if formula.atoms and formula.atoms[0][1].name in ("max", "abs") and formula.atoms[0][0] < 0:
            raise ModelError(
                "It uses a maximum, minimum or absolute value of random terms in the non-convex direction. "
                "A cost, or the small side of '<=', may add maxima; a payoff, or the large side, may add minima."
            )
        raise ModelError(
            f"It {self._does(formula)}, and is not known to be convex in the variables. Coefficients must be affine "
            "in the variables: give a product of variables a variable of its own. On Scenarios a cost may add exp, "
            "-log, -sqrt, norms, and powers of what is affine or at least 0, as in dro.maximum(loss, 0)**2."
        )

    def refuse_any(self) -> None:
        """For a chance constraint, which takes only rows."""
        if not self._terms:
            return
        does = self._terms[0].does
        if does.startswith(_PRODUCT):
            raise ModelError(
                f"It {does}, and is not convex in the random vector. Put the product's data in an entry of its own. "
                "A variable that multiplies a square needs a lower bound of 0."
            )
        raise ModelError(
            f"It {does}. It must be affine in the random vector, with coefficients affine in the variables: put the "
            "transformed data in a RandomParam, or the coefficient in a variable of its own. On Scenarios, a "
            "dro.Risk with dro.VaR(alpha) takes such a cost, and a limit of 0 on that is the same constraint."
        )

    def check_signs(self, ambiguity: Any, lower: np.ndarray, upper: np.ndarray) -> None:
        """Convexity may rest on signs, which only the scenarios and the variables' bounds can show."""
        if not self._terms or (samples := some_outcomes(ambiguity)) is None:
            return
        for term in self._terms:
            if isinstance(term, Product):
                term.factors(samples)
        for term in (own for own in self._terms if isinstance(own, Composition)):
            for values in (outcome_bounds(term.arguments[k], samples, Program()) for k in term.signed):
                if (values.range(lower, upper)[0] < -ACCUMULATED_ROUNDING * values.magnitude()).any():
                    raise ModelError(
                        f"It {term.does}, which is convex only while a base or a divisor is at least 0, and the "
                        "variables' bounds do not ensure that. Tighten them, or write abs(base) or "
                        "dro.maximum(base, 0)."
                    )

    def _convex(self, formula: Formula, does: str) -> RandomCost:
        parts, count = _parts(formula), len(self._terms)
        try:
            groups: list[tuple[RandomCost, ...]] = [(self._product(*pair, does),) for pair in parts.products]
            rest = parts.curved.polynomial()
            for weight, atom in parts.curved.atoms:
                if atom.name == "max" and weight > 0:
                    groups.append(tuple(self._convex(choice.scaled(weight), does) for choice in atom.args))
                else:
                    rest.atoms.append((weight, atom))
            if not rest.is_constant:
                groups.append((self._composition(rest, does),))
        except NotConic:
            del self._terms[count:]
            raise
        return RandomCost(self._row(parts.row), tuple(groups))

    def _product(self, data: Formula, factor: Formula, does: str) -> Product:
        """A concave factor will do too, where the data is never above 0."""
        try:
            cost = self._convex(factor, does)
        except NotConic:
            cost, data = self._convex(factor.scaled(-1), does), data.scaled(-1)
        self._terms.append(term := Product(self._data(data), cost, _is_affine(factor), does))
        return term

    def _data(self, formula: Formula) -> Data:
        rows: list[RandomRows] = []

        def symbol(inner: Formula) -> Formula:
            rows.append(self._row(inner))
            return Formula(0.0, {len(rows) - 1: 1.0})

        def outer(own: Formula) -> Formula:
            result = symbol(Formula(own.constant, dict(own.linear))) if own.linear else Formula(own.constant)
            for key, weight in own.products.items():
                result.add_term(tuple(s for entry in key for s in symbol(Formula(0.0, {entry: 1.0})).linear), weight)
            result.atoms = [(weight, Atom(atom.name, tuple(map(outer, atom.args)))) for weight, atom in own.atoms]
            return result

        text = f"a function of '{self._name(max(formula.symbols()))}'"
        return Data(outer(formula), tuple(rows), text)

    def _composition(self, formula: Formula, does: str) -> Composition:
        """Its arguments are the largest parts that are affine in the variables, and products of data and curves."""
        places: dict[Hashable, int] = {}
        arguments: list[RandomCost] = []
        is_affine: list[bool] = []

        def place(inner: Formula) -> int:
            if (key := _key(inner)) not in places:
                places[key] = len(arguments)
                arguments.append(self._convex(inner, does))
                is_affine.append(_is_affine(inner))
            return places[key]

        def outer(own: Formula, side: float, is_square: bool = False) -> Formula:
            """`side` is 1 where it must be convex, and -1 where concave."""
            parts, result = _parts(own), Formula()
            affine = parts.row
            for data, factor in parts.products:
                if _is_affine(factor):
                    affine.add(data if factor.is_constant else Formula.call("product", data, factor))
                elif is_square:
                    result.add(outer(_under_root(data, factor), side))
                else:  # A maximum of one choice is not affine, so the rules allow it only where they are monotone.
                    inner = Formula(0.0, {place(Formula.call("product", data, factor).scaled(side)): 1.0})
                    choices = [inner, Formula()] if side > 0 and _is_excess(factor) else [inner]
                    result.add(Formula.call("max", *choices), side)
            if is_square and _is_data(affine) and not affine.is_constant:
                result.add_term((place(Formula.call("sqrt", affine)),) * 2, 1.0)
            else:
                result.add(affine if affine.is_constant else Formula(0.0, {place(affine): 1.0}))
            for key, weight in parts.curved.products.items():
                result.add_term(tuple(place(Formula(0.0, {symbol: 1.0})) for symbol in key), weight)
            for weight, atom in parts.curved.atoms:
                wanted = side * float(np.sign(weight))
                squared = wanted > 0 and (atom.name in ("sqrt", "quotient") or atom.exponent == 0.5)
                multiple, atom = _with_plain_factor(atom)
                args = (outer(arg, wanted, squared and k == 0) for k, arg in enumerate(atom.args))
                result.atoms.append((weight * multiple, Atom(atom.name, tuple(args))))
            return result

        self._terms.append(term := Composition(outer(formula, 1.0), arguments, is_affine, does))
        return term

    def _does(self, formula: Formula) -> str:
        if formula.atoms:
            name = formula.atoms[0][1].name
            action = "multiplies or divides nonlinearly by" if name == "product" else f"applies '{name}' to"
            return f"{action} '{self._name(max(symbol for symbol in formula.symbols() if symbol < 0))}'"
        key = max(formula.products, key=lambda own: sum(symbol >= 0 for symbol in own) > 1)
        product = "'" + "*".join(map(self._name, key)) + "'"
        return f"{_PRODUCT}, {product}" if key[1] < 0 else f"holds the product {product}"


def _is_data(formula: Formula) -> bool:
    return max(formula.symbols(), default=-1) < 0


def _is_affine(formula: Formula) -> bool:
    """In the variables, whatever it is in the random vector."""
    parts = _parts(formula)
    return parts.curved.is_constant and all(_is_affine(factor) for _, factor in parts.products)


def _is_excess(formula: Formula) -> bool:
    """Whether it is a sum of absolute values and of maxima with 0."""
    return (
        formula.polynomial().is_constant
        and formula.constant >= 0
        and all(
            weight > 0
            and (
                atom.name == "abs" or (atom.name == "max" and any(a.is_constant and a.constant >= 0 for a in atom.args))
            )
            for weight, atom in formula.atoms
        )
    )


def _with_plain_factor(atom: Atom) -> tuple[float, Atom]:
    """`(c u) log(u)` as c times `u log(u)`, so that u is one argument. The same for a quotient inside the function."""
    for factor, other in (atom.args, atom.args[::-1]) if atom.name == "product" else ():
        inner = [arg for _, function in other.atoms for arg in function.args]
        inner += [arg for own in inner for _, quotient in own.atoms for arg in quotient.args]
        terms = dict(factor.terms())
        for theirs in (own for own in inner if not (factor.atoms or own.atoms)):
            ratios = [terms.get(key, 0.0) / weight for key, weight in theirs.terms()]
            if len(ratios) == len(terms) and ratios[0] and np.allclose(ratios, ratios[0], ACCUMULATED_ROUNDING, 0):
                return ratios[0], Atom("product", (theirs, other))
    return 1.0, atom


def _under_root(data: Formula, square: Formula) -> Formula:
    """Data times a sum of squares, as a sum of squares."""
    bases = [(weight, atom.args[0]) for weight, atom in square.atoms if atom.exponent == 2]
    bases += [(weight, Formula(0.0, {key[0]: 1.0})) for key, weight in square.products.items() if key == key[:1] * 2]
    if len(bases) < len(square.atoms) + len(list(square.terms())):
        raise NotConic
    root, total = Formula.call("sqrt", data), Formula()
    for weight, base in bases:
        total.add(Formula.call("product", root, base).power(2), weight)
    return total


def _parts(formula: Formula) -> _Parts:
    row, curved, data = Formula(), Formula(), Formula()
    by_data: dict[tuple[int, ...], Formula] = {}
    for key, weight in formula.terms():
        random = sum(symbol < 0 for symbol in key)
        if random <= 1 and len(key) - random <= 1:
            row.add_term(key, weight)
        elif random in (0, len(key)):
            (data if random else curved).add_term(key, weight)
        else:
            by_data.setdefault(key[:random], Formula()).add_term(key[random:], weight)
    products = [(_monomial(key), factor) for key, factor in by_data.items()]
    for weight, atom in formula.atoms:
        if all(map(_is_data, atom.args)):
            data.atoms.append((weight, atom))
        elif (pair := next(_data_factors(atom), None)) is not None:
            products.append((pair[0], pair[1].scaled(weight)))
        else:
            curved.atoms.append((weight, atom))
    return _Parts(row, products + [(data, Formula(1.0))] * (not data.is_constant), curved)


def _data_factors(atom: Atom) -> Iterator[tuple[Formula, Formula]]:
    """The ways to write it as data times something else."""
    if atom.name not in ("product", "quotient"):
        return
    first, second = atom.args
    if atom.name == "quotient" and first.is_constant:
        return
    if atom.name == "quotient":
        second = Formula.call("quotient", Formula(1.0), second)
    for data, rest in ((first, second), (second, first)):
        if _is_data(data):
            yield data, rest


def _monomial(symbols: tuple[int, ...]) -> Formula:
    result = Formula()
    result.add_term(symbols, 1.0)
    return result


def _key(formula: Formula) -> Hashable:
    atoms = tuple((weight, atom.name, tuple(map(_key, atom.args))) for weight, atom in formula.atoms)
    return frozenset(formula.terms()), atoms
