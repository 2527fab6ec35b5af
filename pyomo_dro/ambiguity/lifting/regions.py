"""A `LiftedSet` together with hinges of its entries."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.lifted import ConfidenceRegion, LiftedSet
from pyomo_dro.ambiguity.lifting.features import Hinge
from pyomo_dro.ambiguity.lifting.hinges import knots_by_entry, with_hinge_values
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.perspective import perspective


class HingedSet(LiftedSet):
    """The regions and the expectations of a lifted set whose vector holds hinges. `points` is its support."""

    points: UncertaintySet
    sizes: np.ndarray
    title: str
    refusal: str = ""
    """Why it takes nothing but the mean of a cost without maxima, if that is so."""

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __repr__(self) -> str:
        return self.title

    @property
    def spread(self) -> np.ndarray:
        return self.sizes

    @property
    def support(self) -> UncertaintySet:
        return self.points

    @property
    def is_open(self) -> np.ndarray:
        return np.isinf(self.points.ranges[1] - self.points.ranges[0])

    def _select(self, entries: np.ndarray) -> Self:
        own = {name: getattr(self, name)[entries] for name in ("mean", "deviations", "sizes")}
        return self._with(points=self.points.marginal(entries), **own)


class Description(NamedTuple):
    """What a `LiftedSet` has under these names. Each of the `deviations` holds at most one variable."""

    regions: tuple[ConfidenceRegion, ...]
    deviations: Affine
    equal: Affine
    at_least: Affine

    @staticmethod
    def on(support: Program, deviations: Affine, equal: Affine, at_least: Affine) -> "Description":
        return Description((ConfidenceRegion(support, 1, 1, (0,)),), deviations, equal, at_least)


def hinged_regions(
    known: AmbiguitySet, stated: Description, hinges: tuple[Hinge, ...], points: UncertaintySet, size: int
) -> HingedSet:
    """The hinges follow the vector of `known`, whose first `size` entries are z. `points` is the new support.

    A hinge is tied to the rows that bound its own entry, such as a square under its auxiliary, by the hull of the
    union of those rows' parts between the knots. So the bound on the auxiliary's mean also bounds the hinge's.
    """
    (low, high), width, count = points.ranges, stated.regions[0].program.width, len(hinges)
    mean, knots = with_hinge_values(known.mean, hinges), knots_by_entry(hinges, (low, high))
    sizes = np.append(known.spread, known.spread[[hinge.entry for hinge in hinges]])
    z, units = stated.deviations[:size] + known.mean[:size], np.where(sizes > 0, sizes, 1.0)[known.dimension :]
    deviations = Affine.variables(width + np.arange(count)) * units
    regions = []
    for region in stated.regions:
        program = _widened(region.program, width, count)
        rows, values = _OwnRows(program, z.columns), dict[Hinge, Affine]()
        for entry, own in knots.items():
            if len((line := z[entry]).columns):
                ends = (np.array([low[entry], *own, high[entry]]) - line.constant) / line.values
                found = _hull_of_pieces(program, *rows.of(line.columns[0]), ends)
                values |= {Hinge(entry, knot): value * line.values for knot, value in zip(own, found, strict=True)}
        for hinge in set(hinges) - set(values):  # its entry stays on one side of its knot
            is_above = hinge.knot <= known.mean[hinge.entry] and hinge.knot < high[hinge.entry]
            values[hinge] = (z[hinge.entry] - hinge.knot) * float(is_above)
        program.zero((deviations + mean[known.dimension :] - stack(values[own] for own in hinges)) / units)
        regions.append(replace(region, program=program))
    result = object.__new__(HingedSet)
    result._set(regions=tuple(regions), deviations=stack([stated.deviations, deviations]), mean=mean, sizes=sizes)
    result._set(
        equal=stated.equal, at_least=stated.at_least, points=points, title=f"{known!r}, lifted by {count} hinges"
    )
    result._set(caveat="A piecewise rule's pieces are bounded on a convex set around their graph.")
    return result


def _widened(program: Program, place: int, count: int) -> Program:
    """With new variables in this place."""
    result, columns = Program(), np.arange(program.width) + count * (np.arange(program.width) >= place)
    result.variables(program.width + count)
    result.constraints = [replace(run, rows=run.rows.renumbered(columns)) for run in program.constraints]
    return result


class _OwnRows:
    """The cones of a program that concern one entry and no other."""

    def __init__(self, program: Program, entries: np.ndarray) -> None:
        self.runs = [replace(run, rows=run.rows[:]) for run in program.constraints if len(run.rows)]
        self.starts, self.entries = np.cumsum([0, *(run.count for run in self.runs)]), entries
        cones = [start + run.rows.rows // run.size for run, start in zip(self.runs, self.starts, strict=False)]
        rows = stack(run.rows for run in self.runs)
        places = np.concatenate([np.zeros(0, dtype=np.int64), *cones]), rows.columns
        holds = sparse.csr_array((np.abs(rows.values), places), (self.starts[-1], program.width)) > 0
        self.cones = np.flatnonzero(holds[:, entries].sum(axis=1) <= 1)
        self.holds = sparse.csr_array(holds[self.cones], dtype=float)
        self.parts = connected_components(self.holds.T @ self.holds, directed=False)[1]

    def of(self, column: int) -> tuple[Program, np.ndarray]:
        """A program of those cones, and the column of each of its variables, of which the entry is the first."""
        joined = self.parts == self.parts[column]
        if joined[self.entries].sum() > 1:
            joined = np.arange(len(joined)) == column
        chosen = np.flatnonzero(self.holds @ joined.astype(float))
        columns = np.append(column, np.setdiff1d(self.holds[chosen].indices, column))
        program, places, cones = Program(), np.zeros(len(joined), dtype=np.int64), self.cones[chosen]
        places[columns] = program.variables(len(columns)).columns
        owners = np.searchsorted(self.starts, cones, side="right") - 1
        for key in np.unique(owners):
            run, own = self.runs[key], cones[owners == key] - self.starts[key]
            rows = run.rows[own[:, None] * run.size + np.arange(run.size)]
            program.add(replace(run, rows=rows.renumbered(places)))
        return program, columns


def _hull_of_pieces(program: Program, part: Program, columns: np.ndarray, ends: np.ndarray) -> list[Affine]:
    """Make the variables a mix of a point of `part` between each two `ends`. Returns the inner ends' hinges."""
    masses = program.variables(len(ends) - 1, "share")
    variables = Affine.variables(np.arange(part.width))
    points = [perspective(program, part, masses[k], variables) for k in range(len(masses))]
    z, low, high = stack(point[0] for point in points), np.isfinite(ends[:-1]), np.isfinite(ends[1:])
    program.zero(stack([masses.sum() - 1, sum(points, -Affine.variables(columns))]))
    program.nonnegative(masses)
    program.nonnegative(stack([z[low] - masses[low] * ends[:-1][low], masses[high] * ends[1:][high] - z[high]]))
    return [(z - masses * ends[k])[k:].sum() for k in range(1, len(masses))]
