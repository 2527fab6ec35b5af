"""The base of all measures, and the measures behind chance constraints and robust ones."""

from pyomo_dro.inputs.frozen import Frozen
from pyomo_dro.inputs.scalars import tail_probability


class Measure(Frozen):
    """A way to sum up a random quantity in one number. With a set and a method, it selects a rule."""


class Robust(Measure):
    """The largest violation of some rows on the support, which may be at most 0."""


class Chance(Measure):
    """The probability that some row is violated, which may be at most `alpha`."""

    _shown = ("alpha",)
    alpha: float

    def __init__(self, alpha: float) -> None:
        self._set(alpha=tail_probability(alpha))
