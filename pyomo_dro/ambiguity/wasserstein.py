"""Wasserstein balls around a sample."""

import math
from functools import cached_property, partial
from typing import Self

import numpy as np

from pyomo_dro.ambiguity import late_labels
from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.scenarios import Scenarios
from pyomo_dro.ambiguity.uncertainty import Box, UncertaintySet
from pyomo_dro.errors import DataError
from pyomo_dro.inputs import rounding, tables
from pyomo_dro.inputs.containers import Numbers
from pyomo_dro.inputs.samples import Sample
from pyomo_dro.inputs.scalars import is_number, number


class WassersteinBall(AmbiguitySet):
    """What the sample's distribution becomes when its points move by at most `radius` on average.

    Distance is in the `norm` 1, 2 or infinity. `lower` and `upper` bound the support: one number, or one for each
    entry, where None and infinity mean no bound. With `order` 2 the average is the root of the mean square, and with
    infinity no point moves by more than the radius.
    """

    _shown = ("samples", "radius", "norm", "lower", "upper", "order")
    samples: np.ndarray
    radius: float
    norm: float
    lower: np.ndarray
    upper: np.ndarray
    order: float

    def __init__(
        self,
        samples: Numbers,
        radius: float,
        norm: float | str = 1,
        lower: Numbers | None = None,
        upper: Numbers | None = None,
        order: float | str = 1,
    ) -> None:
        sample = Sample(
            samples, lower=tables.vector(lower, "lower", -math.inf), upper=tables.vector(upper, "upper", math.inf)
        )
        table, labels = sample.table, sample.labels
        self._set(norm=_exponent(norm, "norm"), order=_exponent(order, "order"))
        low, high = sample.per_entry("lower"), sample.per_entry("upper")
        self._set(_rebuild=late_labels.for_sample(partial(type(self), radius=radius, norm=norm, order=order), sample))
        outside = np.argwhere((table < low) | (table > high))
        if outside.size and _is_on_the_bound(table, low, high):
            table = np.clip(table, low, high)
        elif outside.size and late_labels.for_parts(type(self), table, {} if labels else sample.parts) is None:
            # Otherwise the bounds are not yet in their order, and this check comes when they are.
            row, column = outside[0]
            raise DataError(
                f"samples holds {table[row, column]:g} in row {row}, column {labels[column] if labels else column}, "
                f"outside the support [{low[column]:g}, {high[column]:g}]. Widen lower or upper."
            )
        self._set(samples=table, radius=number(radius, "radius", at_least=0), labels=labels)
        self._set(lower=low, upper=high, mean=table.mean(axis=0))

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def dual_norm(self) -> float:
        return {1: math.inf, 2: 2.0, math.inf: 1.0}[self.norm]

    @property
    def has_support(self) -> bool:
        return bool(np.isfinite([self.lower, self.upper]).any())

    @property
    def spread(self) -> np.ndarray:
        return self.empirical.spread + self.radius

    @cached_property
    def empirical(self) -> Scenarios:
        """The centre, which is all that a ball of radius 0 holds."""
        return Scenarios(self.samples)

    @cached_property
    def support(self) -> UncertaintySet:
        """The box between `lower` and `upper`, whatever the radius."""
        return Box._around(self, self.lower, self.upper)

    def room(self, slope: np.ndarray) -> np.ndarray:
        """How far each entry of each sample can move in the direction that raises `slope @ z`."""
        return np.where(slope > 0, self.upper - self.samples, np.where(slope < 0, self.samples - self.lower, 0.0))

    def steepest_direction(self, slope: np.ndarray) -> np.ndarray:
        """The move of length 1 that raises `slope @ z` most, which is by the slope's dual norm."""
        first = np.arange(len(slope)) == np.abs(slope).argmax()
        direction = slope if self.norm == 2 else np.sign(slope) * (first if self.norm == 1 else 1)
        return direction / (np.linalg.norm(direction, self.norm) or 1.0)

    def open_ended(self, slopes: np.ndarray) -> np.ndarray:
        """The slopes, with 0 for each entry in which the support ends on the way up."""
        return slopes * np.isinf(np.where(slopes > 0, self.upper, self.lower))

    def best_moves(self, slope: np.ndarray, price: float) -> np.ndarray:
        """The move of each sample that gains most in `slope @ z`, less `price` times its length.

        Where the support has no end, a move stops a million times the spread away.
        """
        room, rates = np.minimum(self.room(slope), 1e6 * self.spread.max()), np.abs(slope)
        if np.linalg.norm(rates, self.dual_norm) <= price:
            return np.zeros_like(room)
        if self.norm == 1 or not price:
            return np.sign(slope) * room * (rates > price)
        speeds = np.where(rates > 0, rates, 1.0) if self.norm == 2 else np.ones(len(rates))
        order = np.argsort(room / speeds, axis=1)  # the order in which the entries reach the end of their room
        rooms, power = np.take_along_axis(room, order, axis=1), self.dual_norm
        moving = np.cumsum(rates[order][:, ::-1] ** power, axis=1)[:, ::-1] - rates[order] ** power
        with np.errstate(all="ignore"):
            times = np.sqrt(np.cumsum(rooms**2, axis=1) / (price**2 - moving)) if self.norm == 2 else rooms
        time = np.where(moving < price**power, times, np.inf).min(axis=1)
        return np.sign(slope) * np.minimum(time[:, None] * speeds, room)

    def _select(self, entries: np.ndarray) -> Self:
        lower, upper = self.lower[entries], self.upper[entries]
        return type(self)(self.samples[:, entries], self.radius, self.norm, lower, upper, self.order)


def _exponent(value: float | str, name: str) -> float:
    exponent = math.inf if isinstance(value, str) and value in ("inf", "infinity") else value
    if not is_number(exponent) or exponent not in (1, 2, math.inf):
        raise DataError(f"{name} must be 1, 2 or math.inf, not {value!r}.")
    return float(exponent)


def _is_on_the_bound(table: np.ndarray, low: np.ndarray, high: np.ndarray) -> bool:
    """Whether each sample outside the support is a bound, with one of the two rounded to float32."""
    return bool(rounding.same_in_single(np.clip(table, low, high), table).all())
