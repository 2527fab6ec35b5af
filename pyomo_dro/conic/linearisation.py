"""The values and derivatives of a convex formula at many points at once, and its ranges over many boxes."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pyomo_dro.conic.formula import Atom, Formula
from pyomo_dro.tolerances import SOLVER_ZERO, TINY

ARRAY_FUNCTIONS: Mapping[str, Callable[..., Any]] = {**vars(np), "max": lambda *args: reduce(np.maximum, args)}
DRIFT = -1  # stands among the symbols for the way from where a tangent touches to the point itself
_HIGHEST_POWER = 3  # An exponential is continued by its tangent from where it is 1 / margin to this power.


class Jet(NamedTuple):
    """A value at each point, and its derivative in each symbol."""

    value: Any
    rates: dict[int, Any]

    def at_least(self, margin: float) -> "Jet":
        """Moved to a `margin` above 0, relative to its size. Without one, only rounding below 0 is forgiven."""
        size = float(np.max(np.abs(self.value), where=np.isfinite(self.value), initial=0))
        if margin:
            return self.moved(np.maximum(self.value, margin * (size or 1.0)))
        is_inside = self.value >= -SOLVER_ZERO * max(size, SOLVER_ZERO**0.5)
        return Jet(np.where(is_inside, np.maximum(self.value, TINY), np.nan), self.rates)

    def moved(self, value: np.ndarray) -> "Jet":
        return Jet(value, self.rates | {DRIFT: self.rates.get(DRIFT, 0.0) + self.value - value})


def linearised(formula: Formula, symbols: Sequence[Jet], margin: float, side: float = 1.0) -> Jet:
    """The formula is convex for `side` 1, and concave for -1, by the rules of `Epigraphs`.

    With a `margin`, the argument of a steep function is moved to where that is moderate. The formula is convex in such
    moves too, so its value plus its `DRIFT` is that of a tangent.
    """
    terms = [(weight, _product([symbols[s] for s in key])) for key, weight in formula.terms()]
    terms += [(w, _atom(atom, symbols, margin, math.copysign(1, side * w))) for w, atom in formula.atoms]
    return _chained(sum((weight * jet.value for weight, jet in terms), np.float64(0)), terms)


def _chained(value: Any, inner: Sequence[tuple[Any, Jet]]) -> Jet:
    """`inner` pairs each argument with the derivative in it."""
    rates: dict[int, Any] = {}
    for slope, jet in inner:
        for symbol, rate in jet.rates.items():
            rates[symbol] = rates.get(symbol, 0.0) + np.where((slope == 0) | (rate == 0), 0.0, slope * rate)
    return Jet(value, rates)


def _product(factors: Sequence[Jet]) -> Jet:
    return reduce(lambda a, b: _chained(a.value * b.value, [(b.value, a), (a.value, b)]), factors, Jet(1.0, {}))


def _atom(atom: Atom, symbols: Sequence[Jet], margin: float, side: float) -> Jet:
    name, exponent = atom.name, 0.5 if atom.name == "sqrt" else atom.exponent
    if name == "product":  # a perspective is moderate once its outer factor is, and is not convex in inner moves
        is_perspective = any(arg.is_affine for arg in atom.args)
        return _product([_monotone(arg, symbols, 0.0 if is_perspective else margin) for arg in atom.args])
    if name == "log" and side > 0:
        return _log_sum_exp(atom.args[0], symbols, margin)
    if name == "power" and exponent is None:
        atom, name = Atom("exp", (atom.args[1].scaled(math.log(atom.args[0].constant)),)), "exp"
    if name == "abs" or (exponent or 1) % 2 == 0:
        side = math.copysign(1, atom.args[0].atoms[0][0]) if atom.args[0].atoms else 1.0
    first, *others = (linearised(arg, symbols, margin, side) for arg in atom.args)
    if name == "max":
        table = np.array(np.broadcast_arrays(first.value, *(jet.value for jet in others)))
        winner = table.argmax(axis=0)
        return _chained(table.max(axis=0), [(1.0 * (winner == k), jet) for k, jet in enumerate((first, *others))])
    if name == "quotient":
        value = first.value / others[0].value
        return _chained(value, [(1 / others[0].value, first), (-value / others[0].value, others[0])])
    if name == "exp":
        first = first.moved(np.minimum(first.value, -_HIGHEST_POWER * math.log(margin))) if margin else first
        return _chained(np.exp(first.value), [(np.exp(first.value), first)])
    if name == "abs":
        return _chained(np.abs(first.value), [(np.sign(first.value), first)])
    if name in ("log", "log10"):
        first, base = first.at_least(margin), 1.0 if name == "log" else math.log(10)
        return _chained(np.log(first.value) / base, [(1 / (first.value * base), first)])
    assert exponent is not None
    if 0 < exponent < 1:
        first = first.at_least(margin if side < 0 else 0.0)
    return _chained(first.value**exponent, [(exponent * first.value ** (exponent - 1), first)])


def _monotone(factor: Formula, symbols: Sequence[Jet], margin: float) -> Jet:
    """A factor of a product: affine, or a multiple of an exponential, a logarithm or a root."""
    weight, atom = factor.atoms[0] if factor.atoms else (1.0, None)
    return linearised(factor, symbols, margin, weight if atom is not None and atom.name == "exp" else -weight)


def _log_sum_exp(total: Formula, symbols: Sequence[Jet], margin: float) -> Jet:
    """Without the sum itself, which may overflow."""
    powers = [linearised(Formula(math.log(w)).add(atom.args[0]), symbols, margin) for w, atom in total.atoms]
    value = reduce(np.logaddexp, (jet.value for jet in powers), np.log(total.constant))
    return _chained(value, [(np.exp(jet.value - value), jet) for jet in powers])


def interval(formula: Formula, symbols: Sequence[np.ndarray]) -> np.ndarray:
    """Two rows between which the formula lies within its domain. Each symbol has two such rows, of one length."""
    total = np.zeros_like(symbols[0])
    for key, weight in formula.terms():
        total = total + np.sort(weight * reduce(_times, (symbols[s] for s in key), np.ones_like(total)), axis=0)
    for weight, atom in formula.atoms:
        total = total + np.sort(weight * _atom_interval(atom, [interval(arg, symbols) for arg in atom.args]), axis=0)
    return total


def _times(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    corners = np.where((first[:, None] == 0) | (second == 0), 0.0, first[:, None] * second)
    return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])


def _atom_interval(atom: Atom, args: list[np.ndarray]) -> np.ndarray:
    name, first = atom.name, args[0]
    if name in ("product", "quotient"):
        return _times(first, args[1] if name == "product" else 1 / np.maximum(args[1], 0))
    if name in ("max", "exp"):
        return ARRAY_FUNCTIONS[name](*args)
    if name == "power" and atom.exponent is None:
        return first ** args[1]
    if name == "abs" or (atom.exponent or 1) % 2 == 0:
        first = np.array([np.maximum(first[0], -first[1]), np.abs(first).max(axis=0)])
    first = np.maximum(first, 0)
    return first if name == "abs" else first ** args[1] if name == "power" else ARRAY_FUNCTIONS[name](first)
