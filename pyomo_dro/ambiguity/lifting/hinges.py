"""An uncertainty set together with hinges of its entries."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.lifting import cuts
from pyomo_dro.ambiguity.lifting.corners import Corners
from pyomo_dro.ambiguity.lifting.features import Feature, Hinge
from pyomo_dro.ambiguity.lifting.image import image
from pyomo_dro.ambiguity.lifting.weights import TiedWeights, Weights, weights_program
from pyomo_dro.ambiguity.uncertainty import Box, Budget, Ellipsoid, Points, UncertaintySet
from pyomo_dro.ambiguity.uncertainty.intersection import Intersection
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.cones import LINEAR_CONES


def knots_by_entry(features: Iterable[Feature], ranges: tuple[np.ndarray, np.ndarray]) -> dict[int, list[float]]:
    """The knots inside each entry's range, in order. A hinge at any other knot is linear on that range."""
    knots: dict[int, set[float]] = {}
    for own in features:
        if isinstance(own, Hinge) and ranges[0][own.entry] < own.knot < ranges[1][own.entry]:
            knots.setdefault(own.entry, set()).add(own.knot)
    return {entry: sorted(knots[entry]) for entry in sorted(knots)}


def with_hinge_values(points: np.ndarray, hinges: tuple[Hinge, ...]) -> np.ndarray:
    """One point, or a table of them, followed by the hinges."""
    entries, knots = [own.entry for own in hinges], [own.knot for own in hinges]
    return np.concatenate([points, np.maximum(points[..., entries] - knots, 0)], axis=-1)


def hinged_set(base: UncertaintySet, hinges: tuple[Hinge, ...]) -> UncertaintySet:
    if isinstance(base, Points):
        return Points(with_hinge_values(base.samples, hinges))
    return image(base, base.ranges, _weights(base, hinges), hinges, with_hinge_values(base.mean, hinges))


def _weights(base: UncertaintySet, hinges: tuple[Hinge, ...]) -> Weights:
    ranges, knots = base.ranges, knots_by_entry(hinges, base.ranges)
    free = np.flatnonzero(ranges[0] < ranges[1])
    if len(free) <= 1 or _is_box(base, len(free)):
        return Weights(Corners.around(base.mean[None, :], ranges, knots, base.spread), base.is_exact)
    # A knot from another set may lie outside the range. Its entry needs corners too, since a line would pass it.
    bends, centred = {own.entry: list(knots.get(own.entry, ())) for own in hinges}, []
    # An entry's distance from the centre of a budget set or an ellipsoid is linear in weights with a corner there.
    for part in base.parts if isinstance(base, Intersection) else [base]:
        if isinstance(part, Budget | Ellipsoid):
            centred.append((part, free if _is_symmetric(part) else np.array(list(knots), dtype=int)))
            for entry in centred[-1][1].tolist():
                bends.setdefault(entry, []).append(part.mean[entry])
    corners = Corners.around(base.mean[None, :], ranges, bends, base.spread, lines=True)
    program = weights_program(corners)
    if not _is_symmetric(base):
        region = base.region()
        _keep_within(program, corners, region)
        cuts.bound_linear_rows(program, corners, knots, base, region)
    for part, entries in centred:
        if isinstance(part, Budget):
            cuts.bound_budget(program, corners, knots, part)
        elif len(entries) > 1:
            cuts.bound_ellipsoid(program, corners, entries, part)
    at_centre = _is_symmetric(base) and all(own == [base.mean[entry]] for entry, own in knots.items())
    is_full = base.hull.basis.shape[1] == len(free)
    return TiedWeights(corners, program, base.is_exact and (at_centre or not knots), is_full)


def _is_box(points: UncertaintySet, moving: int) -> bool:
    if isinstance(points, Box | Budget):
        return isinstance(points, Box) or points.budget >= moving
    runs = points.region().constraints
    alone = (np.bincount(run.rows.compressed()[0].tocoo().row).max(initial=0) <= 1 for run in runs)
    return all(run.cone in LINEAR_CONES for run in runs) and all(alone)


def _is_symmetric(points: UncertaintySet) -> bool:
    """Whether the set bounds only the entries' distances from its centre."""
    if isinstance(points, Ellipsoid):
        return np.count_nonzero(points.cov) == np.count_nonzero(np.diag(points.cov))
    return isinstance(points, Budget)


def _keep_within(program: Program, corners: Corners, region: Program) -> None:
    """Add the rows of a region whose first variables are the entries' moves from their anchors."""
    moves = Affine.from_matrix(corners.by_group(corners.moves))
    variables = stack([moves, program.variables(region.width - len(moves))]).matrix(program.width)
    for run in region.constraints:
        matrix = sparse.csr_array(run.rows.matrix(region.width) @ variables)
        program.add(replace(run, rows=Affine.from_matrix(matrix, run.rows.constant)))
