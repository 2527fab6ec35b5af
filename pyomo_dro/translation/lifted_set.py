"""The constructor of lifted ambiguity sets, which are written as Pyomo relations."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any, Self

import numpy as np

from pyomo_dro.ambiguity import late_labels, lifted
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.epigraphs import Epigraphs, NotConic
from pyomo_dro.conic.rounded import Repair, warn_of_repairs, without_rounding
from pyomo_dro.errors import DataError
from pyomo_dro.inputs import tables
from pyomo_dro.inputs.containers import Numbers
from pyomo_dro.inputs.scalars import count, number
from pyomo_dro.translation.lifted_space import LiftedSpace, Rule, least


class LiftedSet(lifted.LiftedSet):
    """All distributions of z that extend to (z, u) with the given support, expectations and regions.

    `support(z, u)` and `expectations(z, u)` return lists of Pyomo relations in the arrays z and u: linear, or convex
    through absolute values, quadratics and norms. An expectation holds for the mean of its two sides. A region is
    `(rule, lowest probability, highest probability)`.

    The support must be bounded, and any two regions nested or disjoint. A region with a highest probability below 1
    must lie strictly inside those that hold it.
    """

    def __init__(
        self,
        *,
        dimension: int,
        support: Rule,
        expectations: Rule | None,
        auxiliaries: int = 0,
        regions: Iterable[Any] = (),
    ) -> None:
        size = count(dimension, "dimension")
        space = LiftedSpace(size, count(auxiliaries, "auxiliaries", 0))
        rows, means = space.read(support, "support"), space.read(expectations, "expectations")
        space.take_sizes(rows, means)
        base = space.program(rows)
        lower, upper = space.extent(base, rows)
        epigraphs = Epigraphs(base, lower, upper, space.sizes)
        repairs: list[Repair] = []
        formulas = [without_rounding(row.formula, repairs) for row in means if not row.equal]
        try:
            bounds = [(epigraphs.above(formula), formula.is_affine) for formula in formulas]
        except NotConic:
            raise DataError(
                "An expectation is not convex. Bound a convex function from above, or use equalities."
            ) from None
        warn_of_repairs(repairs, "an expectation")
        at_least = -stack(bound if affine else bound / bound.magnitude() for bound, affine in bounds)
        own, found = [rows], [lifted.ConfidenceRegion(base, 1, 1, (0,))]
        for i, region in enumerate(regions):
            rule, lowest, highest = _checked(region, i)
            own.append(space.read(rule, f"regions[{i}]"))
            found.append(lifted.ConfidenceRegion(space.program(own[-1], base, rows), lowest, highest, (0, i + 1)))
        exact = space.nest(found, own, lower, upper)
        equal = stack(row.formula.affine() for row in means if row.equal)
        self._set(regions=tuple(found), columns=np.arange(size), equal=equal, at_least=at_least, is_exact=exact)
        self._set(widths=(upper - lower)[:size], mean=self._central_mean(space.box(means)))
        self._centre()

    @classmethod
    def from_range(cls, mean: Numbers, lower: Numbers, upper: Numbers) -> Self:
        """Entries with a known mean and range."""
        return cls.from_deviation(mean, None, lower, upper)

    @classmethod
    def from_deviation(cls, mean: Numbers, deviation: Numbers | None, lower: Numbers, upper: Numbers) -> Self:
        """Entries with a known mean and range, and a mean absolute deviation of at most `deviation`."""
        centre, labels = tables.vector(mean, "mean")
        given = {"lower": lower, "upper": upper} | ({} if deviation is None else {"deviation": deviation})
        parts = {name: tables.vector(values, name) for name, values in given.items()}
        arrays = {name: tables.per_entry(part, name, centre, labels) for name, part in parts.items()}
        low, high, most = arrays["lower"], arrays["upper"], arrays.get("deviation", np.zeros(0)).tolist()
        build = partial(cls.from_deviation, deviation=None)
        rebuild = late_labels.for_parts(build, centre, parts) if labels is None else None
        if rebuild is not None:
            # The ranges are not yet in their order. Until the index gives it, they need only hold the mean.
            low, high = np.minimum(low, centre), np.maximum(high, centre)
        entries = list(zip(centre.tolist(), low.tolist(), high.tolist(), strict=True))
        return cls(
            dimension=len(centre),
            support=lambda z, _: [[z[i] >= a, z[i] <= b] for i, (_, a, b) in enumerate(entries)],
            expectations=lambda z, _: (
                [z[i] == c for i, (c, _, _) in enumerate(entries)]
                + [abs(z[i] - entries[i][0]) <= d for i, d in enumerate(most)]
            ),
        )._with(labels=labels, _rebuild=rebuild)

    def _central_mean(self, stated: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        program = Program()
        moments = self.split(program, 1, self.columns)[0]
        mean = sum(moments[1:], moments[0])[1:]
        if least(program, Affine.of(0.0)) == math.inf:
            raise DataError(
                "The LiftedSet is empty: no distribution on its support has these expectations and probabilities."
            )
        low, high = (end[: len(mean)] for end in stated)
        return np.array(
            [
                low[i] if low[i] == high[i] else (least(program, mean[i]) - least(program, -mean[i])) / 2
                for i in range(len(mean))
            ]
        )


def _checked(region: Any, place: int) -> tuple[Rule, float, float]:
    if not isinstance(region, tuple | list) or len(region) != 3:
        raise DataError(f"regions[{place}] must be (rule, lowest probability, highest probability).")
    lowest = number(region[1], f"The lowest probability of regions[{place}]", at_least=0, at_most=1)
    return (
        region[0],
        lowest,
        number(region[2], f"The highest probability of regions[{place}]", at_least=lowest, at_most=1),
    )
