"""Weighted sums of measures, all under one distribution."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from pyomo_dro.conic import Affine, Program
from pyomo_dro.errors import DataError
from pyomo_dro.measures.distortions.averages import average
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.measures.risks import RDU, RiskMeasure, Term, VaR
from pyomo_dro.measures.utilities import Interpolated, PiecewiseLinear, Utility
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING


class _Sum(RiskMeasure):
    summands: tuple[Term, ...]

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.summands

    def __repr__(self) -> str:
        return " + ".join(f"{weight:g} * " * (weight != 1) + repr(own) for weight, own in self.terms) or "0"


class RankDependentSum(_Sum, RDU):
    """Rank-dependent measures with one utility add up to one. Its utility carries the total weight."""

    def __init__(self, terms: Sequence[Term]) -> None:
        weights, measures = zip(*terms, strict=True)
        utility = _scaled(measures[0].utility, math.fsum(weights))
        super().__init__(average(weights, [own.distortion for own in measures]), utility)
        self._set(summands=tuple(terms))


class WeightedSum(_Sum):
    """Any other sum. Its `parts` are its terms, with those that add up to one rank-dependent measure merged."""

    parts: tuple[Term, ...]

    def __init__(self, terms: Sequence[Term], parts: Sequence[Term]) -> None:
        self._set(summands=tuple(terms), parts=tuple(parts))
        if terms and all(own.utility == terms[0][1].utility for _, own in terms):
            self._set(utility=_scaled(terms[0][1].utility, math.fsum(weight for weight, _ in terms)))
        else:
            self._set(utility=_UtilitySum([(weight, own.utility) for weight, own in terms]))

    @property
    def is_convex(self) -> bool:
        return all(own.is_convex and not isinstance(own, VaR) for _, own in self.parts)


def weighted_sum(terms: Iterable[Term]) -> RiskMeasure:
    """The simplest measure that equals the sum."""
    weights: dict[RiskMeasure, float] = {}
    for weight, own in terms:
        if isinstance(own, EnvelopingMeasure):
            raise DataError(
                f"A {type(own).__name__} is a scale and no cost, so it is not weighted or added as a measure. "
                "Give it a dro.Risk of its own, and weigh that in the objective."
            )
        if weight:
            weights[own] = weights.get(own, 0.0) + weight
    kept = [(weight, own) for own, weight in weights.items()]
    if len(kept) == 1 and kept[0][0] == 1:
        return kept[0][1]
    by_utility: dict[Utility, list[Term]] = {}
    for weight, own in kept:
        if isinstance(own, RDU):
            by_utility.setdefault(own.utility, []).append((weight, own))
    parts = [part for group in by_utility.values() for part in _merged(group)]
    parts += [term for term in kept if not isinstance(term[1], RDU)]
    return parts[0][1] if len(parts) == 1 and isinstance(parts[0][1], RDU) else WeightedSum(kept, parts)


def _merged(terms: list[Term]) -> list[Term]:
    with suppress(DataError):  # distortions that are not concave may add up to a shape that no method takes
        return [(1.0, RankDependentSum(terms))] if len(terms) > 1 or terms[0][0] != 1 else terms
    return [part for term in terms for part in _merged([term])]


def _scaled(utility: Utility, factor: float) -> Utility:
    if abs(factor - 1) <= ACCUMULATED_ROUNDING:
        return utility
    if isinstance(utility, PiecewiseLinear):
        return PiecewiseLinear(utility.slopes * factor, utility.intercepts * factor)
    if isinstance(utility, Interpolated):
        return Interpolated(utility.points * [1, factor])
    return _UtilitySum([(factor, utility)])


class _UtilitySum(Utility):
    _shown = ("terms",)
    terms: tuple[tuple[float, Utility], ...]

    def __init__(self, terms: Sequence[tuple[float, Utility]]) -> None:
        self._set(
            terms=tuple(terms),
            needs_positive_payoff=any(own.needs_positive_payoff for _, own in terms),
            is_concave=all(own.is_concave for _, own in terms),
        )

    def _value(self, payoff: np.ndarray) -> np.ndarray:
        return sum((weight * own._value(payoff) for weight, own in self.terms), np.zeros(payoff.shape))

    def slope(self, payoff: np.ndarray) -> np.ndarray:
        return sum((weight * own.slope(payoff) for weight, own in self.terms), np.zeros(np.shape(payoff)))

    def loss(self, program: Program, cost: Affine, k: Affine | float = 1.0) -> Affine:
        return sum((weight * own.loss(program, cost, k) for weight, own in self.terms), Affine.of(0.0))
