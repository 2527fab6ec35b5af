"""Later costs that rise without end. Draws would hide that their risk is infinite."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_dro.conic import Affine
from pyomo_dro.engines import Deadline
from pyomo_dro.measures import WorstCase
from pyomo_dro.problems import RandomCost, RandomRows, RiskProblem
from pyomo_dro.problems.recourse import Recourse
from pyomo_dro.problems.recourse.information import used_entries
from pyomo_dro.problems.tails import open_ends, why_infinite
from pyomo_dro.tolerances import FEASIBILITY
from pyomo_dro.worst_case.recourse.linear import LinearStage, StageSolver, UnboundedRecourse

_WORST = "Its worst case is infinite: the cost has no upper bound on the support. Bound that, or take a CVaR."


def why_later_infinite(stage: Recourse, place: int) -> str | None:
    """Why the risk in this place is infinite, for a stage on the distribution itself."""
    is_used = np.isin(np.arange(stage.ambiguity.dimension), used_entries(stage))
    ends, risk = open_ends(stage.ambiguity) & is_used, stage.risks[place]
    # Most measures are finite whatever the cost does, and then its growth need not be found.
    return _why(risk, stage, ends) and _why(risk, stage, _rising(stage, place, ends))


def _why(risk: RiskProblem, stage: Recourse, rising: np.ndarray) -> str | None:
    """For a cost that rises as the entries in the first row fall, and as those in the second rise."""
    if isinstance(risk.measure, WorstCase):
        return _WORST if rising.any() else None
    known, slopes = stage.ambiguity, rising * np.array([[-1.0], [1.0]])
    costs = tuple(RandomCost(RandomRows(Affine.of(own), Affine.of(0.0))) for own in slopes)
    decisions = replace(risk.decisions, find_region=None)
    shared = {"whole": known, "ambiguity": known, "entries": np.arange(known.dimension), "decisions": decisions}
    return why_infinite(replace(risk, costs=costs, **shared))


def _rising(stage: Recourse, place: int, ends: np.ndarray) -> np.ndarray:
    """Those of the open ends towards which the risk's cost may rise without end."""
    own, box = stage.outputs[place], (stage.program.lower, stage.program.upper)
    now, later = stage.split(own)
    if len(stage.products) or stage.data or len(later.owners):
        return ends
    rates = np.full((2, len(own), stage.ambiguity.dimension), 0.0)
    least, greatest = now.slopes.range(*box)
    rates[:, now.owners, now.entries] = -least, greatest
    found = [rates + np.where(np.isfinite(later.intercepts.range(*box)[1]), 0.0, np.inf)[:, None]]
    if stage.is_separable and stage.is_linear and not len(stage.rows.slopes.columns):
        assert stage.common_cost is not None
        found.append(rates + stage.common_cost.factors[place][:, None] * _far_costs(stage, ends)[:, None])
    size = np.abs(np.append(own.intercepts.values, own.slopes.constant)).max(initial=0)
    return ends & (np.min(found, axis=0).max(axis=1) > FEASIBILITY * size)


def _far_costs(stage: Recourse, ends: np.ndarray) -> np.ndarray:
    """The slope of the least later cost far out towards each end. Constants and the first stage do not count there."""
    assert stage.common_cost is not None
    program, (sides, entries) = stage.program, np.nonzero(ends)
    box = (np.where(np.isinf(end), end, 0.0) for end in (program.lower, program.upper))
    rows = replace(stage.rows, intercepts=stage.split(stage.rows)[1].intercepts)
    far = replace(stage, rows=rows, program=program.with_bounds(*box))
    steps, found = np.zeros((len(sides), ends.shape[1])), np.zeros(ends.shape)
    steps[np.arange(len(sides)), entries] = (2 * sides - 1) * (spreads := stage.ambiguity.spread[entries])
    solver = StageSolver(LinearStage.of(far, stage.common_cost.row))
    with suppress(UnboundedRecourse):  # the solve reports that
        found[ends] = solver.respond(np.zeros(stage.first), steps, Deadline(), decide=True).costs / spreads
    return found
