"""Scaling the counterparts of a model together, and writing each into its block."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import Constraint

from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.conditioning import Conditioning
from pyomo_dro.errors import DROError
from pyomo_dro.translation.implied_rows import has_room
from pyomo_dro.translation.ordinary_rows import linear_objective, ordinary_rows
from pyomo_dro.translation.origins import Origin
from pyomo_dro.translation.prices import attached
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.unit_advice import UnitAdvice
from pyomo_dro.translation.walker import Walker
from pyomo_dro.translation.writer import Writer
from pyomo_dro.translation.written_rows import row_scaling

_ALWAYS_READ = 10_000  # terms of ordinary rows; beyond these, no more are read than the counterparts hold


@dataclass(frozen=True, eq=False)
class Draft:
    """The counterpart of a member, whose first columns are `variables`. A risk's term stands for `block.bound`.

    For a member that has a price, `changes` holds the derivative of each row by a number added to the member's row.
    """

    origin: Origin
    block: Any
    program: Program
    variables: list[Any]
    changes: np.ndarray | None = None


def write_drafts(model: Any, drafts: list[Draft], lmi: type[Constraint], implies: bool | None = None) -> None:
    """`implies` says whether cones get the rows that they imply. By default they do in a small model."""
    if not drafts:
        return
    walker = Walker(risks=True, keep_fixed=True)
    shared = [np.array([walker.column(v) for v in draft.variables], dtype=np.int64) for draft in drafts]
    terms = sum(len(run.rows.values) for draft in drafts for run in draft.program.constraints)
    equalities, inequalities, is_all = ordinary_rows(model, walker, _ALWAYS_READ + terms)
    objective = linear_objective(model, walker)
    whole = Program()
    whole.variables(len(walker.variables), "model", *np.array([_range(v) for v in walker.variables]).reshape(-1, 3).T)
    whole.objective = np.array([*objective.values()]) @ Affine.variables(np.array([*objective], dtype=np.int64))
    whole.zero(equalities)
    whole.nonnegative(inequalities)
    parts, first_run = [], len(whole.constraints)
    for draft, columns in zip(drafts, shared, strict=True):
        start = len(whole.constraints)
        parts.append((whole.embed(draft.program, columns), range(start, len(whole.constraints))))
    held, risks = np.arange(whole.width) < len(walker.variables), np.isin(np.arange(whole.width), list(walker.risks))
    conditioning = Conditioning(whole, held, first_run, is_all and bool(objective), risks)
    implies = has_room(conditioning.layout) if implies is None else implies
    starts, changes = conditioning.layout.starts, np.zeros(len(conditioning.constant))
    for draft, (_, runs) in zip(drafts, parts, strict=True):
        if draft.changes is not None:
            changes[starts[runs.start] : starts[runs.stop]] = draft.origin.source.dual_sign * draft.changes
    changes = row_scaling(conditioning) @ changes
    for draft, part in zip(drafts, parts, strict=True):
        variables = [draft.block.bound if isinstance(v, RiskTerm) else v for v in draft.variables]
        writer = Writer(draft.block, lmi, implies, changes[starts[part[1].start] : starts[part[1].stop]].tolist())
        writer.write(draft.program, conditioning.part(*part), variables)
        if draft.changes is not None:
            draft.origin.price = attached(draft.origin.source, writer.rows.weights(writer.changes))
    UnitAdvice(
        conditioning, walker, [(draft.origin.source, *part) for draft, part in zip(drafts, parts, strict=True)]
    ).give(objective)


def _range(variable: Any) -> tuple[float, float, bool]:
    """The bounds and the integrality. A variable that is fixed may be freed, but its value is a likely size."""
    if isinstance(variable, RiskTerm):
        return -np.inf, np.inf, False
    if variable.fixed and variable.value:
        return variable.value, variable.value, False
    try:
        lower, upper = variable.bounds
    except (DROError, ValueError):  # such as a random bound, outside the targets
        lower = upper = None
    return -np.inf if lower is None else lower, np.inf if upper is None else upper, variable.is_integer()
