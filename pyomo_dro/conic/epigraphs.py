"""Conic epigraphs of convex formulas, by the composition rules of disciplined convex programming."""

import math

import numpy as np

from pyomo_dro.conic.affine import Affine, stack
from pyomo_dro.conic.formula import Atom, Formula
from pyomo_dro.conic.program import Program
from pyomo_dro.conic.quadratic import split_polynomial, split_squares
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING

_ROUNDING = 1e-13  # the relative error that collecting an expression's terms leaves in a coefficient


class NotConic(Exception):
    """The formula was not recognised as convex and conic."""


def quadratic_parts(formula: Formula) -> tuple[Formula, Affine, Affine]:
    """The formula as `rest + |u|^2 - |v|^2`, where the rest holds no products and no squares of affine formulas."""
    if any(len(symbols) > 2 for symbols in formula.products):
        raise NotConic
    rest = Formula(formula.constant, dict(formula.linear))
    positive, negative = ([part] for part in split_squares(formula.products))
    for weight, atom in formula.atoms:
        if atom.exponent == 2 and atom.args[0].is_affine:
            (positive if weight > 0 else negative).append(atom.args[0].affine() * math.sqrt(abs(weight)))
        else:
            rest.atoms.append((weight, atom))
    return rest, stack(positive), stack(negative)


class Epigraphs:
    """Writes bounds on formulas into a program. `lower` and `upper` are known bounds on its variables.

    `sizes` holds the variables' typical magnitudes, or infinity. With it, each power gets units in which it is near 1.
    That is for programs which become part of a dual or a perspective, where an engine can no longer balance the cones.
    """

    def __init__(self, program: Program, lower: np.ndarray, upper: np.ndarray, sizes: np.ndarray | None = None) -> None:
        self.program, self.lower, self.upper, self.sizes = program, lower, upper, sizes

    def above(self, formula: Formula) -> Affine:
        """An affine function of old and new variables that is at least the formula, and can equal it."""
        if formula.is_affine:
            return formula.affine()
        rest, positive, negative = quadratic_parts(formula)
        if len(negative):
            rest, positive, negative = quadratic_parts(formula.expanded())
        if len(negative):
            raise NotConic
        parts = [rest.affine()]
        level = 0.0 if self.sizes is None else float(parts[0].absolute().at(self.sizes)[0])
        if len(positive):
            unit = self._unit(positive, 2, level) or positive.magnitude()
            parts.append(self._new() * unit**2)
            self.program.rotated(parts[-1] / unit**2, 1.0, positive / unit)
        for weight, atom in rest.atoms:
            parts.append(weight * (self._convex(atom, level / weight) if weight > 0 else self._concave(atom)))
        return stack(parts).sum()

    def below(self, formula: Formula) -> Affine:
        return -self.above(formula.scaled(-1))

    def nonnegative(self, vector: Affine) -> bool:
        return bool((vector.range(self.lower, self.upper)[0] >= -_ROUNDING * vector.magnitude()).all())

    def _unit(self, base: Affine | None, exponent: float, level: float) -> float | None:
        """The base at which its power reaches the level of the other terms, or else the end of its range."""
        if self.sizes is None:
            return None
        largest = math.inf if base is None else float(np.abs(base.range(self.lower, self.upper)).max())
        unit = min(largest, level ** (1 / exponent)) if 0 < level < math.inf else largest
        return unit if 0 < unit < math.inf else None

    def _new(self) -> Affine:
        return self.program.variables(1, "epigraph")

    def _signed(self, formula: Formula) -> Affine:
        """An affine formula that is known to be nonnegative: the cone would add that constraint in silence."""
        if not formula.is_affine or not self.nonnegative(formula.affine()):
            raise NotConic
        return formula.affine()

    def _is_nonnegative(self, formula: Formula) -> bool:
        """Whether each term is known to be at least 0."""
        if formula.products or not all(weight > 0 and self._has_sign(atom) for weight, atom in formula.atoms):
            return False
        return self.nonnegative(formula.affine()) if formula.linear else formula.constant >= 0

    def _has_sign(self, atom: Atom) -> bool:
        if atom.name == "max":
            return any(map(self._is_nonnegative, sorted(atom.args, key=lambda arg: len(arg.symbols()))))
        if atom.name == "power":
            return (atom.exponent or 1) % 2 != 1 or self._is_nonnegative(atom.args[0])
        return atom.name in ("abs", "exp", "sqrt")

    def _size(self, formula: Formula) -> Affine:
        """An affine function whose absolute value is at least that of the formula, and can equal it."""
        if formula.is_affine:
            return formula.affine()
        if formula.atoms and formula.atoms[0][0] < 0:
            formula = formula.scaled(-1)
        if not self._is_nonnegative(formula):
            raise NotConic
        return self.above(formula)

    def _roots(self, formula: Formula) -> Affine:
        """A vector whose squared length is at least the formula, and can equal it."""
        rest, sizes = formula.polynomial(), []
        for weight, atom in formula.atoms:
            if atom.exponent == 2 and weight > 0 and not atom.args[0].is_affine:
                sizes.append(self._size(atom.args[0]) * math.sqrt(weight))
            else:
                rest.atoms.append((weight, atom))
        return stack([_norm_argument(rest), *sizes])

    def _convex(self, atom: Atom, level: float) -> Affine:
        bound, first = self._new(), atom.args[0]
        if atom.name == "exp":
            self.program.exponential(self.above(first), 1.0, bound)
        elif atom.name == "log":
            self._log_sum_exp(first, bound)
        elif atom.name == "abs":
            self.program.nonnegative(bound - stack([size := self._size(first), -size]))
        elif atom.name == "max":
            self.program.nonnegative(bound - stack(self.above(arg) for arg in atom.args))
        elif atom.name == "sqrt" or atom.exponent == 0.5:
            self.program.second_order(bound, self._roots(first))
        elif atom.name == "power":
            return self._convex_power(atom, bound, level)
        elif atom.name == "quotient":
            self.program.rotated(bound, self._signed(atom.args[1]), self._roots(first))
        elif atom.name == "product":
            return self._perspective(atom, bound, 1.0)
        else:
            raise NotConic
        return bound

    def _log_sum_exp(self, total: Formula, bound: Affine) -> None:
        """`log(c + sum_k w_k exp(f_k))` is at most the bound if the terms, divided by its exp, sum to at most 1."""
        plain = all(atom.name == "exp" and weight > 0 for weight, atom in total.atoms)
        if not plain or total.linear or total.products or total.constant < 0:
            raise NotConic
        powers = [self.above(atom.args[0]) + math.log(weight) for weight, atom in total.atoms]
        powers += [Affine.of(math.log(total.constant))] if total.constant else []
        shares = self.program.variables(len(powers), "epigraph")
        self.program.exponential(stack(powers) - bound, 1.0, shares)
        self.program.nonnegative(1 - shares.sum())

    def _convex_power(self, atom: Atom, bound: Affine, level: float) -> Affine:
        base, exponent = atom.args[0], atom.exponent
        if exponent is None:
            if not base.is_constant or base.constant <= 0:
                raise NotConic
            self.program.exponential(self.above(atom.args[1].scaled(math.log(base.constant))), 1.0, bound)
        elif exponent < 0:
            argument = self._signed(base)
            unit = self._unit(argument, exponent, level) or 1.0
            self.program.power(bound, argument / unit, 1.0, 1 / (1 - exponent))
            return bound * unit**exponent
        elif exponent > 1:
            weight, inner = _only_atom(base)
            if inner is not None and weight > 0 and inner.name in ("abs", "sqrt"):
                argument = self.above(base)
                plain = weight * inner.args[0].affine() if inner.name == "abs" and inner.args[0].is_affine else None
            elif base.is_affine:
                plain = argument = base.affine() if exponent % 2 == 0 else self._signed(base)
            elif exponent % 2 == 0 or self._is_nonnegative(base):
                plain, argument = None, self._size(base)
            else:
                raise NotConic
            unit = self._unit(plain, exponent, level) or 1.0
            self.program.power(bound, 1.0, argument / unit, 1 / exponent)
            return bound * unit**exponent
        else:
            raise NotConic
        return bound

    def _concave(self, atom: Atom) -> Affine:
        bound, first = self._new(), atom.args[0]
        if atom.name in ("log", "log10"):
            self.program.exponential(bound * (1 if atom.name == "log" else math.log(10)), 1.0, self.below(first))
        elif atom.name == "product" and all(_only_atom(arg)[1] for arg in atom.args):
            return self._geometric_mean(atom, bound)
        elif atom.name == "product":
            return self._perspective(atom, bound, -1.0)
        elif _root(atom) == 0.5 and len(first.products) == 1 and not (first.linear or first.constant or first.atoms):
            ((symbols, weight),) = first.products.items()
            if len(symbols) != 2 or weight < 0:
                raise NotConic
            left, right = (self._signed(Formula(0.0, {symbol: 1.0})) for symbol in symbols)
            self.program.rotated(left * weight, right, bound)
        else:
            self.program.power(self.below(first), 1.0, bound, _root(atom))
        return bound

    def _geometric_mean(self, product: Atom, bound: Affine) -> Affine:
        """`x^a * y^b` with `a + b <= 1`."""
        (left_weight, left), (right_weight, right) = map(_only_atom, product.args)
        assert left is not None and right is not None
        total = _root(left) + _root(right)
        if left_weight * right_weight < 0 or total > 1 + ACCUMULATED_ROUNDING:
            raise NotConic
        mean = bound if total > 1 - ACCUMULATED_ROUNDING else self._new()
        self.program.power(self.below(left.args[0]), self.below(right.args[0]), mean, _root(left) / total)
        if mean is not bound:
            self.program.power(mean, 1.0, bound, total)
        return bound * (left_weight * right_weight)

    def _perspective(self, product: Atom, bound: Affine, side: float) -> Affine:
        """Bounds `y exp(x / y)`, `y log(y / z)` or `y log(z / y)` from above (`side` 1) or below (-1)."""
        outer, other = product.args if product.args[0].is_affine else product.args[::-1]
        weight, function = _only_atom(other)
        if function is None or not outer.is_affine:
            raise NotConic
        if not self.nonnegative(outer.affine()):
            outer, weight = outer.scaled(-1), -weight
        y, argument = self._signed(outer), function.args[0]
        top, bottom, shift = _fraction(argument)
        if function.name == "exp" and side * weight > 0:
            self.program.exponential(top.affine() * _ratio(outer, bottom) + y * shift, y, bound)
        elif function.name == "log" and not shift and side * weight > 0:
            self.program.exponential(-bound, y, bottom.affine() * _ratio(outer, top))
        elif function.name == "log" and not shift:
            self.program.exponential(bound, y, top.affine() * _ratio(outer, bottom))
        else:
            raise NotConic
        return bound * weight


def _only_atom(formula: Formula) -> tuple[float, Atom | None]:
    if len(formula.atoms) == 1 and not (formula.constant or formula.linear or formula.products):
        return formula.atoms[0]
    return 0.0, None


def _root(atom: Atom) -> float:
    """The exponent of a concave power."""
    exponent = 0.5 if atom.name == "sqrt" else atom.exponent
    if exponent is None or not 0 < exponent < 1:
        raise NotConic
    return exponent


def _norm_argument(formula: Formula) -> Affine:
    """The vector whose squared length is the formula."""
    rest, positive, negative = quadratic_parts(formula)
    if rest.atoms:
        raise NotConic
    if rest.linear or rest.constant < 0 or len(negative):
        positive, negative = split_polynomial(formula.expanded())
    elif rest.constant:
        positive = stack([positive, math.sqrt(rest.constant)])
    if len(negative):
        raise NotConic
    return positive


def _fraction(formula: Formula) -> tuple[Formula, Formula, float]:
    """The formula as `top / bottom + shift`, with an affine top and bottom."""
    if formula.is_affine:
        return formula, Formula(1.0), 0.0
    weight, atom = _only_atom(Formula(-formula.constant).add(formula))
    if atom is None or atom.name != "quotient" or not all(arg.is_affine for arg in atom.args):
        raise NotConic
    return atom.args[0].scaled(weight), atom.args[1], formula.constant


def _ratio(first: Formula, second: Formula) -> float:
    """The number c with `first = c * second`."""
    ours, theirs = dict(first.terms()), dict(second.terms())
    ratios = [ours[key] / theirs[key] for key in ours if theirs.get(key)]
    if (
        not ratios
        or len(ratios) != len(theirs)
        or len(ours) != len(theirs)
        or not np.allclose(ratios, ratios[0], _ROUNDING, 0)
    ):
        raise NotConic
    return ratios[0]
