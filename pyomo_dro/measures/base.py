"""The base of all measures, and the measure behind a chance constraint."""

from pyomo_dro.inputs.frozen import Frozen
from pyomo_dro.inputs.scalars import tail_probability


class Measure(Frozen):
    """A way to sum up a random quantity in one number. With a set and a method, it selects a rule."""


class Chance(Measure):
    """The probability that some row is violated, which may be at most `alpha`."""

    _shown = ("alpha",)
    alpha: float

    def __init__(self, alpha: float) -> None:
        self._set(alpha=tail_probability(alpha))
