"""A lifted set as it was stated, and the way to one in units that solvers can work in."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_dro.ambiguity.lifted_auxiliaries import Auxiliaries
from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.conic.shape import Bounds, Shape, row_sizes, substituted
from pyomo_dro.conic.shape_units import middle, tangents, typical_widths, units_from
from pyomo_dro.engines import Solution, Status, choose_engine
from pyomo_dro.errors import DataError, SolverError
from pyomo_dro.tolerances import FEASIBILITY, SOLVER_ZERO

NO_MEMBER = "The LiftedSet is empty: no distribution on its support has these expectations and probabilities."
_INWARDS = {Cone.EXPONENTIAL: [-1.0, 1.0, 1.0], Cone.POWER: [1.0, 1.0, 0.0]}


@dataclass(frozen=True, eq=False)
class StatedRegion:
    """Its rows beyond the support's. `within` lists the regions that hold it, itself and the support, 0, included."""

    rows: Shape
    lowest: float
    highest: float
    within: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Statement:
    """The variables are z, u, and epigraphs. `equal` has the expectation 0, and `at_least` one of 0 or more.

    `stated_mean` is NaN where no equality gives an entry's mean. `caveat` says what in the nesting costs exactness.
    """

    support: Shape
    equal: Affine
    at_least: Affine
    regions: tuple[StatedRegion, ...]
    auxiliaries: Auxiliaries
    usable: np.ndarray
    stated_mean: np.ndarray
    caveat: str

    def relaxed(self, lowered: np.ndarray) -> "Statement":
        """Without the lower bounds on the means of the marked variables."""
        lowered = np.pad(lowered, (0, self.support.width - len(lowered)))

        def marked(rows: Affine, sign: float) -> np.ndarray:
            return np.bincount(rows.rows, lowered[rows.columns] & (sign * rows.values > 0), len(rows)) > 0

        rising, falling = marked(self.equal, 1), marked(self.equal, -1)
        at_least = stack([self.at_least[~marked(self.at_least, 1)], -self.equal[rising], self.equal[falling]])
        return replace(self, equal=self.equal[~rising & ~falling], at_least=at_least)


@dataclass(frozen=True, eq=False)
class Frame:
    """The stated variables are `origin + units * w`, plus their `tangents`. One without width is at its origin.

    `support` is the part of the stated one on which members lie. It holds only the auxiliaries that matter. The
    `mean_tangents` lack the entries whose mean is stated, since their steps have the expectation 0.
    """

    support: Shape
    origin: np.ndarray
    units: np.ndarray
    widths: np.ndarray
    kept: np.ndarray
    tangents: Affine | None = None
    mean_tangents: Affine | None = None

    @cached_property
    def moving(self) -> np.ndarray:
        used = self.kept | (np.bincount(self.support.rows().columns, minlength=len(self.kept)) > 0)
        return np.flatnonzero(used & (self.widths > 0))

    @property
    def values(self) -> Affine:
        return self._values(self.tangents)

    def _values(self, tangents: Affine | None) -> Affine:
        moving = self.moving
        steps = Affine(moving, np.arange(len(moving)), self.units[moving], np.zeros(len(self.origin)))
        return self.origin + steps + (0.0 if tangents is None else substituted(tangents, steps, len(moving)))

    def rows(self, stated: Affine) -> Affine:
        """Rows in w with the same expectations."""
        rows = substituted(stated, self._values(self.mean_tangents), len(self.moving))
        return rows / row_sizes(rows, np.ones(len(self.moving)))

    def shape(self, region: Shape | None = None) -> Shape:
        """The support in w, or its part in a region, whose own variables come last."""
        values, width, shape = self.values, len(self.moving), self.support
        if region is not None:
            shape, more = shape.joined(region), region.width - shape.width
            widths = np.append(2 * self.units, np.full(more, np.inf))
            units = units_from(shape, widths, np.pad(self.origin, (0, more)))[len(values) :]
            values, width = stack([values, Affine.variables(width + np.arange(more)) * units]), width + more
        return shape.moved(values, width).normalised(np.ones(width))

    def projection(self, columns: np.ndarray) -> Program:
        """The support as a program that begins with these variables, in their stated units."""
        kept = np.isin(np.arange(len(self.kept)), columns)
        frame = replace(self, support=self.support.projected(kept), kept=kept, tangents=None)
        shape, moving = frame.shape(), frame.moving
        places = np.zeros(len(kept), dtype=int)
        places[columns], hidden = np.arange(len(columns)), moving[~kept[moving]]
        places[hidden], width = len(columns) + np.arange(len(hidden)), len(columns) + len(hidden)
        values = (Affine.variables(places) - self.origin * kept) / np.where(kept, self.units, 1.0)
        still = np.setdiff1d(columns, moving)
        shape = shape.mapped(lambda rows: substituted(rows, values[moving], width), width)
        return shape.adding(values[still]).program()


def framed(statement: Statement, shown: np.ndarray) -> tuple[Frame, Bounds, bool]:
    """A frame that keeps the variables `shown`, a box around the means, and whether some mean is inside all cones.

    A distribution whose mean is on a face of the support lies on that face. So a variance of 0 fixes an entry.
    """
    kept, size = np.zeros(statement.support.width, dtype=bool), statement.auxiliaries.size
    used = stack([statement.equal, statement.at_least, *(region.rows.rows() for region in statement.regions)]).columns
    kept[np.concatenate([np.arange(size), shown, used[used < len(kept)]])] = True
    support = statement.support.projected(kept)
    stated = np.pad(~np.isnan(statement.stated_mean), (0, len(kept) - size))
    while True:
        means = support.adding(statement.equal, statement.at_least)
        if (face := support.face(box := means.bounds())) is not support:
            support = face
            continue
        origin = middle(means, box)
        origin[:size] = np.where(np.isnan(statement.stated_mean), origin[:size], statement.stated_mean)
        widths = typical_widths(support, box, origin, size)
        lines, units = tangents(support, origin, units_from(means, widths, origin), size)
        frame = Frame(support, origin, units, widths, kept, lines, lines.holding(stated, np.zeros(len(kept))))
        shape, equal, at_least = frame.shape(), frame.rows(statement.equal), frame.rows(statement.at_least)
        if (depth := _depth(shape, equal, at_least)) < -SOLVER_ZERO:
            require_points(statement.support, "The LiftedSet is empty: no point satisfies its support.")
            raise DataError(NO_MEMBER)
        if depth > FEASIBILITY:
            return frame, box, True
        if not (flat := _without_slack(shape, equal, at_least)).any():
            cones = shape.keeping(np.zeros(len(flat), dtype=bool), np.ones(len(shape.tops), dtype=bool))
            return frame, box, _depth(cones, equal, stack([at_least, shape.linear])) > FEASIBILITY
        support = support.keeping(~flat, np.ones(len(support.tops), dtype=bool)).adding(support.linear[flat])


def require_points(shape: Shape, message: str) -> Frame:
    """A frame for a shape that is not empty."""
    box = shape.bounds()
    origin = middle(shape, box)
    units = units_from(shape, box[1] - box[0], origin)
    frame = Frame(shape, origin, units, units, np.ones(shape.width, dtype=bool))
    if _depth(frame.shape(), Affine.of([]), Affine.of([])) < -SOLVER_ZERO:
        raise DataError(message)
    return frame


def solved(program: Program) -> Solution:
    """An optimum, or the verdict that there is no point."""
    solution = choose_engine(program).solve(program)
    if solution.status not in (Status.OPTIMAL, Status.INFEASIBLE):
        raise SolverError(f"A check of the set ended as {solution.status.value}. Try rescaling the data.")
    return solution


def inside_cones(shape: Shape, margin: Affine) -> Shape:
    """The points that are this far inside each cone."""
    others = tuple(
        replace(block, rows=block.rows - margin * np.tile(_INWARDS[block.cone], block.count)) for block in shape.others
    )
    return replace(shape, tops=shape.tops - margin.tile(len(shape.tops)), others=others)


def _depth(shape: Shape, equal: Affine, at_least: Affine) -> float:
    """How far inside the shape a point with these further rows can be, up to 1."""
    margin = Affine.variables(shape.width)
    inner = replace(inside_cones(shape, margin), linear=shape.linear - margin.tile(len(shape.linear)))
    program = inner.adding(equal, at_least).program()
    program.objective = -program.variables(1, "margin", lower=-1, upper=1)
    return -solved(program).objective


def _without_slack(shape: Shape, equal: Affine, at_least: Affine) -> np.ndarray:
    """The linear rows that all the linear rows together hold at 0. In their cone, every other slack can reach 1."""
    program = Program()
    program.variables(shape.width)
    scale, slacks = program.variables(1, lower=1), program.variables(len(shape.linear), lower=0, upper=1)

    def homogeneous(rows: Affine) -> Affine:
        return rows - rows.constant + scale * rows.constant

    program.zero(homogeneous(stack([shape.equal, equal])))
    program.nonnegative(stack([homogeneous(shape.linear) - slacks, homogeneous(at_least)]))
    program.objective = -slacks.sum()
    if (x := solved(program).x) is None:
        raise DataError(NO_MEMBER)
    return slacks.at(x) < 0.5
