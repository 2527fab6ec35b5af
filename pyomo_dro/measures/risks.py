"""Measures of the risk of a cost. Lower is better."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import DTypeLike

from pyomo_dro.errors import DataError
from pyomo_dro.inputs.frozen import described, instance
from pyomo_dro.inputs.scalars import is_number, number, tail_probability
from pyomo_dro.measures import distortions
from pyomo_dro.measures.base import Measure
from pyomo_dro.measures.utilities import Linear, Utility

LINEAR = Linear()

_CAPACITY_ROUNDING = 1e-9  # How far a user's capacity may miss its axioms by rounding.


class RiskMeasure(Measure):
    """A measure that `Risk` and `RiskObjective` take.

    Measures add up, with weights of at least 0: `0.7 * dro.Expectation() + 0.3 * dro.CVaR(0.1)`. The worst case is
    then that of the sum, under one distribution.
    """

    utility: Utility = LINEAR
    __array_ufunc__ = None  # makes NumPy's numbers defer to the reflected operators

    @property
    def terms(self) -> "tuple[Term, ...]":
        """The weights and the measures of which it is the sum."""
        return ((1.0, self),)

    def __add__(self, other: object) -> "RiskMeasure":
        if isinstance(other, RiskMeasure):
            return _sum_of([*self.terms, *other.terms])
        if is_number(other) and other == 0:  # where `sum` starts
            return self
        raise DataError(f"Only a measure can be added to a measure, not {described(other)}. Add it to the cost.")

    def __mul__(self, weight: object) -> "RiskMeasure":
        factor = number(weight, "The weight of a measure", at_least=0, hint="To change one, assign a new measure.")
        return _sum_of((factor * own, measure) for own, measure in self.terms)

    def __truediv__(self, divisor: object) -> "RiskMeasure":
        return self * (1 / number(divisor, "The divisor of a measure", above=0))

    def __neg__(self) -> NoReturn:
        raise DataError("A measure cannot be subtracted: the weights in a sum of measures are at least 0.")

    def __sub__(self, other: object) -> NoReturn:
        self.__neg__()

    __radd__, __rmul__, __rsub__ = __add__, __mul__, __sub__

    @property
    def is_convex(self) -> bool:
        """Whether the risk is convex in the cost."""
        return self.utility.is_concave

    def of_certain(self, cost: np.ndarray) -> np.ndarray:
        return -self.utility(-cost)


Term = tuple[float, RiskMeasure]


def _sum_of(terms: Iterable[Term]) -> RiskMeasure:
    from pyomo_dro.measures.sums import weighted_sum  # which is made of the measures here

    return weighted_sum(terms)


class RDU(RiskMeasure):
    """Rank-dependent utility: the expected loss `-u(payoff)`, with each tail probability P replaced by h(P)."""

    _shown: ClassVar[tuple[str, ...]] = ("distortion", "utility")
    distortion: distortions.Distortion

    def __init__(self, distortion: distortions.Distortion, utility: Utility = LINEAR) -> None:
        self._set(
            distortion=instance(distortion, distortions.Distortion, "distortion", "dro.distortions.DualPower(2)"),
            utility=instance(utility, Utility, "utility", "dro.utilities.Exponential(10)"),
        )

    @property
    def is_convex(self) -> bool:
        return self.distortion.is_concave and self.utility.is_concave


class Expectation(RDU):
    """The mean cost."""

    _shown = ()

    def __init__(self) -> None:
        super().__init__(distortions.Identity())


class CVaR(RDU):
    """The mean cost in the worst tail of probability `alpha`."""

    _shown = ("alpha",)
    alpha: float

    def __init__(self, alpha: float) -> None:
        self._set(alpha=tail_probability(alpha))
        super().__init__(distortions.CVaR(alpha))


class WorstCase(RiskMeasure):
    """The largest cost on the support of the set, however unlikely that outcome is."""


class VaR(RiskMeasure):
    """The least level that the cost exceeds with probability at most `alpha`.

    On `Independent` entries it is bounded. `omega` then replaces the safety factor `sqrt(2 log(1 / alpha))`.
    """

    alpha: float
    omega: float | None

    def __init__(self, alpha: float, omega: float | None = None) -> None:
        self._set(alpha=tail_probability(alpha), omega=None if omega is None else number(omega, "omega", above=0))

    @property
    def safety_factor(self) -> float:
        return math.sqrt(-2 * math.log(self.alpha)) if self.omega is None else self.omega

    @property
    def rarity(self) -> float:
        """Minus the logarithm of the probability that the bounds guarantee."""
        return self.safety_factor**2 / 2

    def __repr__(self) -> str:
        return f"VaR(alpha={self.alpha:g}{'' if self.omega is None else f', omega={self.omega:g}'})"


class EVaR(RiskMeasure):
    """Entropic value-at-risk: the least over tau > 0 of `tau log E exp(cost / tau) + tau log(1 / alpha)`."""

    _shown = ("alpha",)
    alpha: float

    def __init__(self, alpha: float) -> None:
        self._set(alpha=tail_probability(alpha))

    @property
    def rarity(self) -> float:
        return -math.log(self.alpha)


class Event(frozenset[int]):
    """A set of scenarios, by row number. It can index an array."""

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(sorted(self), dtype=int)


class Choquet(RiskMeasure):
    """The Choquet integral of the loss, over `Scenarios`, whose probabilities it replaces.

    `capacity` maps a frozenset of row numbers to its weight: a function or a dict. It must be 0 on the empty set,
    1 on the whole, increasing and submodular.
    """

    _shown = ("capacity", "utility")
    capacity: Callable[[Event], float] | Mapping[frozenset[int], float]

    def __init__(self, capacity: Callable[[Event], float] | Mapping[Any, float], utility: Utility = LINEAR) -> None:
        if isinstance(capacity, Mapping):
            capacity = {frozenset(): 0.0} | {frozenset(event): weight for event, weight in capacity.items()}
        elif not callable(capacity):
            raise DataError(f"capacity must be a function of a set of scenarios, or a dict, not {capacity!r}.")
        self._set(
            capacity=capacity, utility=instance(utility, Utility, "utility", "dro.utilities.Linear()"), _checked=set()
        )

    def weight(self, scenarios: Iterable[int]) -> float:
        event = Event(map(int, scenarios))
        if isinstance(self.capacity, Mapping) and event not in self.capacity:
            raise DataError(f"The capacity has no weight for the scenarios {sorted(event)}. Give one for every set.")
        return number(
            self.capacity[event] if isinstance(self.capacity, Mapping) else self.capacity(event), "A capacity"
        )

    def check(self, size: int) -> None:
        """Test the axioms on all sets of up to 8 scenarios, and on a seeded sample of the sets of more."""
        if size in self.__dict__["_checked"]:
            return
        if abs(self.weight(())) > _CAPACITY_ROUNDING or abs(self.weight(range(size)) - 1) > _CAPACITY_ROUNDING:
            raise DataError(f"The capacity must be 0 on the empty set and 1 on all {size} scenarios. Rescale it.")
        generator = np.random.default_rng(0)
        if size <= 8:
            subsets = [[i for i in range(size) if mask >> i & 1] for mask in range(2**size)]
            trials = [(s, i, j) for s in subsets for i in range(size) for j in range(i + 1) if not {i, j} & set(s)]
        else:
            orders = (generator.permutation(size).tolist() for _ in range(300))
            trials = [(order[2 : generator.integers(2, size + 1)], order[0], order[1]) for order in orders]
        for subset, i, j in trials:
            base, first, second, both = (self.weight([*subset, *more]) for more in ((), (i,), (j,), (i, j)))
            if first < base - _CAPACITY_ROUNDING or (i != j and both - second > first - base + _CAPACITY_ROUNDING):
                fault = "lowers it" if first < base - _CAPACITY_ROUNDING else f"adds more once {j} has joined"
                raise DataError(
                    f"The capacity must be increasing and submodular, but scenario {i}, joining {sorted(subset)}, "
                    f"{fault}. A concave function of a probability is such a capacity."
                )
        self.__dict__["_checked"].add(size)
