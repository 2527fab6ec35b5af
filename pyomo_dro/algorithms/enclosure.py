"""A convex feasible region as a few linear forms see it: a simplex around it, and rows that cut that down."""

import numpy as np
from scipy import linalg

from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines import Session, Settings, Solution, choose_engine, linear_engine
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, SOLVER_ZERO, TIGHT


class Unsolved(Exception):
    """A program over the region has no optimum, or the engine has not found it."""


class Enclosure:
    """The image of a program's feasible points under `forms @ x[seen]`. A *mix* is weights for the `vertices`.

    Each feasible mix has `rows @ mix >= 0`, and costs at least the largest of `pieces @ mix`. Where the program has
    cones, or variables that the forms do not determine, `completed` adds to both as Benders' method does.
    """

    def __init__(
        self, program: Program, seen: np.ndarray, forms: np.ndarray, vertices: np.ndarray, settings: Settings
    ) -> None:
        self.program, self.settings, self.vertices = program, settings, vertices
        self._forms, self._widths = Affine.from_matrix(forms, 0.0, seen), np.ptp(vertices, axis=0)
        known = program.lower == program.upper
        self.corners = np.tile(np.where(known, program.lower, 0.0), (len(vertices), 1))
        """For each vertex, a point with its forms."""
        self.corners[:, seen] = vertices @ np.linalg.pinv(forms).T
        known[seen] = len(forms) == len(seen)
        self.rows = np.zeros((0, len(vertices)))
        self._add_rows(self._known_rows(known))
        costs = program.objective.gradient(np.ones(1), program.width)
        self._has_hidden_costs = bool(costs[~known].any()) or program.quadratic is not None
        self._is_explicit = known.all() and program.cones <= LINEAR_CONES and not self._has_hidden_costs
        self._sessions: dict[str, Session] = {}
        rest = program.copy()
        rest.objective = Affine.from_matrix((costs * ~known)[None], program.objective.constant)
        least = self._solved("rest", rest).bound if self._has_hidden_costs else program.objective.constant[0]
        self.pieces = (self.corners @ (costs * known) + least)[None]
        self._form = StandardForm(program)

    def completed(self, mix: np.ndarray) -> np.ndarray:
        """The cheapest feasible point with this mix's forms, or else with the nearest that are feasible."""
        x, target = mix @ self.corners, mix @ self.vertices
        if self._is_explicit and self._form.is_feasible(x / self._form.units, TIGHT):
            return self._form.point(x / self._form.units)
        moving = self._widths > 0
        steps = (self.vertices - target)[:, moving] / self._widths[moving]
        misses = (self._forms - target)[moving] / self._widths[moving]
        near = self.program.without_objective()
        near.objective = distance = near.variables(1, "distance", lower=0)
        key = near.nonnegative(stack([distance + misses, distance - misses]))
        found = self._solved("near", near)
        assert found.x is not None and found.duals is not None
        x = found.x[:-1]
        if found.bound > TIGHT:
            self._add_rows(-(found.bound + steps @ np.subtract(*np.split(found.duals[key], 2)))[None])
        if not self._has_hidden_costs:
            return x
        held, reached = self.program.copy(), self._forms.at(x)
        key = held.zero((self._forms - reached)[moving] / self._widths[moving])
        try:
            found = self._solved("held", held)
        except Unsolved:  # on a curved boundary there may be no multipliers
            return x
        assert found.x is not None and found.duals is not None
        rises = ((self.vertices - reached)[:, moving] / self._widths[moving]) @ found.duals[key]
        self.pieces = np.vstack([self.pieces, found.bound + rises])
        return found.x

    def _known_rows(self, known: np.ndarray) -> np.ndarray:
        """At the vertices, the inequalities and the bounds that hold no other variables than these."""
        program, x = self.program, Affine.variables(np.arange(self.program.width))
        rows = stack(block.rows for block in program.constraints if block.cone is Cone.NONNEGATIVE)
        rows = stack([rows, x - program.lower, program.upper - x])
        rows = rows[np.isfinite(rows.constant) & (np.bincount(rows.rows, ~known[rows.columns], len(rows)) == 0)]
        values = np.column_stack([rows.at(corner) for corner in self.corners])
        terms = rows.absolute().at(np.abs(self.corners).max(axis=0))
        return values[values.min(axis=1) < -ACCUMULATED_ROUNDING * terms]

    def _add_rows(self, rows: np.ndarray) -> None:
        self.rows = np.vstack([self.rows, rows / np.abs(rows).max(axis=1, keepdims=True)])

    def _solved(self, name: str, program: Program) -> Solution:
        if name in self._sessions:
            self._sessions[name].update(program)
        else:
            self._sessions[name] = choose_engine(program).open(program, self.settings)
        found = self._sessions[name].solve()
        if not found.status.solved or found.duals is None:
            raise Unsolved
        return found


def enclosure(program: Program, seen: np.ndarray, forms: np.ndarray, most: int, settings: Settings) -> Enclosure | None:
    """None, unless the linear rows keep the forms within a simplex of at most this many vertices."""
    settings = Settings(deadline=settings.deadline, precise=True)
    try:
        vertices = _simplex(_Extremes(program, seen, forms, settings), most)
        return None if vertices is None else Enclosure(program, seen, forms, vertices, settings)
    except Unsolved:
        return None


class _Extremes:
    """The forms where a combination of them is least, under the program's linear rows."""

    def __init__(self, program: Program, seen: np.ndarray, forms: np.ndarray, settings: Settings) -> None:
        linear = program.without_objective()
        linear.constraints = [block for block in program.constraints if block.cone in LINEAR_CONES]
        self.session, self.seen, self.forms = linear_engine().open(linear, settings), seen, forms

    def __call__(self, directions: np.ndarray) -> np.ndarray:
        points = np.empty_like(directions)
        for point, direction in zip(points, directions, strict=True):
            self.session.set_objective(np.bincount(self.seen, direction @ self.forms, self.session.program.width))
            if not (found := self.session.solve()).status.solved or found.x is None:
                raise Unsolved
            point[:] = self.forms @ found.x[self.seen]
        return points


def _simplex(extremes: _Extremes, most: int) -> np.ndarray | None:
    """Some forms serve as coordinates. Their least values give all facets but one, which bounds a weighted sum."""
    axes = np.eye(len(extremes.forms))
    points = extremes(np.vstack([axes, -axes]))
    lower, widths = points.min(axis=0), np.ptp(points, axis=0)
    moving = widths > ACCUMULATED_ROUNDING * np.abs(points).max(axis=0)
    if not moving.any():
        return points[:1]
    scaled = axes[moving] / widths[moving, None]
    while True:  # the points may span less than the region does
        _, sizes, directions = np.linalg.svd((points - points[0]) @ scaled.T)
        span, across = np.split(directions, [np.count_nonzero(sizes > SOLVER_ZERO)])
        if len(span) >= most:
            return None
        more = extremes(np.vstack([across, -across]) @ scaled)
        if np.abs((more - points[0]) @ scaled.T @ across.T).max(initial=0) <= 2 * SOLVER_ZERO:
            break
        points = np.vstack([points, more])
    basis = np.sort(linalg.qr(span, mode="r", pivoting=True)[1][: len(span)])
    edges = np.linalg.solve(span[:, basis], span) @ (axes * widths)[moving]
    coordinates = scaled[basis]
    corner = points[0] + (coordinates @ (lower - points[0])) @ edges
    # Under a budget, the other forms fall as any coordinate rises, and their least sum is a facet of the region.
    falls = -np.delete(edges, np.flatnonzero(moving)[basis], axis=1).sum(axis=1)
    sums = np.array([own / own.max() for own in (falls, np.ones(len(basis))) if own.min() > TIGHT * abs(own).max()])
    reaches = ((extremes(-sums @ coordinates) - corner) @ coordinates.T * sums).sum(axis=1, keepdims=True) / sums
    return np.vstack([corner + reaches[np.log(reaches).sum(axis=1).argmin(), :, None] * edges, corner])
