"""The constructor of lifted ambiguity sets, which are written as Pyomo relations."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Self

import numpy as np

from pyomo_dro.ambiguity import late_labels, lifted
from pyomo_dro.ambiguity.lifted_auxiliaries import Auxiliaries, Relation
from pyomo_dro.ambiguity.lifted_statement import StatedRegion, Statement
from pyomo_dro.conic import Affine, stack
from pyomo_dro.conic.epigraphs import Epigraphs, NotConic
from pyomo_dro.conic.rounded import Repair, warn_of_repairs, without_rounding
from pyomo_dro.conic.shape import Shape
from pyomo_dro.errors import DataError
from pyomo_dro.inputs import tables
from pyomo_dro.inputs.containers import Numbers
from pyomo_dro.inputs.scalars import count, number
from pyomo_dro.translation.lifted_nesting import nest
from pyomo_dro.translation.lifted_space import LiftedSpace, Rule


class LiftedSet(lifted.LiftedSet):
    """All distributions of z that extend to (z, u) with the given support, expectations and regions.

    `support(z, u)` and `expectations(z, u)` return lists of Pyomo relations in the arrays z and u: linear, or convex
    through absolute values, quadratics and norms. An expectation holds for the mean of its two sides. A region is
    `(rule, lowest probability, highest probability)`.

    Any two regions must be nested or disjoint. A region with a highest probability below 1 must lie strictly inside
    those that hold it. The support may be unbounded. The counterparts are then exact if some member lies strictly
    inside the curved rows and has mass in each region, and else safe: `caveat` says why.
    """

    def __init__(
        self,
        *,
        dimension: int,
        support: Rule | None,
        expectations: Rule | None = None,
        auxiliaries: int = 0,
        regions: Iterable[Any] = (),
    ) -> None:
        size = count(dimension, "dimension")
        space = LiftedSpace(size, count(auxiliaries, "auxiliaries", 0))
        rows = [] if support is None else space.read(support, "support")
        means = [] if expectations is None else space.read(expectations, "expectations")
        given = [_checked(region, i) for i, region in enumerate(regions)]
        own = [space.read(rule, f"regions[{i}]") for i, (rule, _, _) in enumerate(given)]
        # A region that is certain is part of the support.
        rows += [row for (_, lowest, _), more in zip(given, own, strict=True) if lowest == 1 for row in more]
        space.take_sizes(rows, means)
        base = space.program(rows)
        at_least = _at_least(Epigraphs(base, *Shape.of(base).bounds(), space.sizes), means)
        programs = [space.program(more, base.width, rows) for more in own]
        shapes = [Shape.of(program) for program in (base, *programs)]
        within, caveat = nest(space, shapes, [rows, *own], [1.0, *(highest for _, _, highest in given)])
        stated = [
            StatedRegion(shape, lowest * (lowest < 1), highest, around)
            for shape, (_, lowest, highest), around in zip(shapes[1:], given, within[1:], strict=True)
        ]
        extra = Auxiliaries(size, space.width, rows)
        limits = [(row, region.highest < 1) for region, more in zip(stated, own, strict=True) for row in more]
        low, high = (end[:size] for end in space.box(means))
        statement = Statement(
            support=shapes[0],
            equal=stack(row.formula.affine() for row in means if row.equal),
            at_least=at_least,
            regions=tuple(stated),
            auxiliaries=extra,
            usable=extra.usable(means, limits),
            stated_mean=np.where(low == high, low, np.nan),
            caveat=caveat,
        )
        self._assemble(statement, np.arange(size))

    @classmethod
    def from_range(cls, mean: Numbers, lower: Numbers, upper: Numbers) -> Self:
        """Entries with a known mean and range."""
        return cls.from_deviation(mean, None, lower, upper)

    @classmethod
    def from_deviation(cls, mean: Numbers, deviation: Numbers | None, lower: Numbers, upper: Numbers) -> Self:
        """Entries with a known mean and range, and a mean absolute deviation of at most `deviation`."""
        centre, labels = first = tables.entry_values(mean, "mean")
        given = {"lower": lower, "upper": upper} | ({} if deviation is None else {"deviation": deviation})
        parts = {name: tables.entry_values(values, name) for name, values in given.items()}
        arrays = {name: tables.per_entry(part, name, centre, labels) for name, part in parts.items()}
        low, high, most = arrays["lower"], arrays["upper"], arrays.get("deviation", np.zeros(0)).tolist()
        build = partial(cls.from_deviation, deviation=None)
        rebuild = late_labels.for_parts(build, centre, parts) if labels is None else None
        if rebuild is not None:
            # The ranges are not yet in their order. Until the index gives it, they need only hold the mean.
            low, high = np.minimum(low, centre), np.maximum(high, centre)
        if shapes := tables.shapes_in(stated := {"mean": first} | parts):
            rebuild = late_labels.for_moments(stated) if labels else late_labels.with_axes(shapes, rebuild)
        entries = list(zip(centre.tolist(), low.tolist(), high.tolist(), strict=True))
        return cls(
            dimension=len(centre),
            support=lambda z, _: [[z[i] >= a, z[i] <= b] for i, (_, a, b) in enumerate(entries)],
            expectations=lambda z, _: (
                [z[i] == c for i, (c, _, _) in enumerate(entries)]
                + [abs(z[i] - entries[i][0]) <= d for i, d in enumerate(most)]
            ),
        )._with(labels=labels, _rebuild=rebuild)


def _at_least(epigraphs: Epigraphs, means: list[Relation]) -> Affine:
    """Rows whose expectation is at least 0. The epigraphs of convex functions join the support."""
    repairs: list[Repair] = []
    formulas = [without_rounding(row.formula, repairs) for row in means if not row.equal]
    try:
        rows = -stack(epigraphs.above(formula) for formula in formulas)
    except NotConic:
        raise DataError(
            "An expectation is not convex. Bound a convex function from above, or use equalities."
        ) from None
    warn_of_repairs(repairs, "an expectation")
    return rows


def _checked(region: Any, place: int) -> tuple[Rule, float, float]:
    if not isinstance(region, tuple | list) or len(region) != 3:
        raise DataError(f"regions[{place}] must be (rule, lowest probability, highest probability).")
    lowest = number(region[1], f"The lowest probability of regions[{place}]", at_least=0, at_most=1)
    return (
        region[0],
        lowest,
        number(region[2], f"The highest probability of regions[{place}]", at_least=lowest, at_most=1),
    )
