"""Scaling the counterparts of a model together, and writing each into its block."""

from dataclasses import dataclass

import numpy as np
from pyomo.core import Constraint
from pyomo.core.base.block import BlockData

from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.conditioning import Conditioning, Scaled
from pyomo_dro.errors import DROError
from pyomo_dro.translation.implied_rows import has_room
from pyomo_dro.translation.new_components import ComponentMaker
from pyomo_dro.translation.ordinary_rows import linear_objective, ordinary_rows
from pyomo_dro.translation.origins import Origin
from pyomo_dro.translation.prices import attached
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.unit_advice import Part, UnitAdvice
from pyomo_dro.translation.walker import Variable, Walker
from pyomo_dro.translation.writer import Writer
from pyomo_dro.translation.written_rows import row_scaling

_ALWAYS_READ = 10_000  # terms of ordinary rows; beyond these, no more are read than the counterparts hold

Replacement = tuple[BlockData, Origin]


@dataclass(frozen=True, eq=False)
class Draft:
    """The counterpart of a member or of a batch, whose first columns are `variables`, and the blocks to fill.

    A risk's term stands for `block.bound`. For members that have prices, `changes` holds the derivative of each row by
    a number added to its member's row. For a batch, `owners` holds the member of each cone, run by run.
    """

    replacements: list[Replacement]
    program: Program
    variables: list[Variable]
    changes: np.ndarray | None = None
    owners: list[np.ndarray] | None = None

    def row_owners(self) -> np.ndarray:
        runs = self.program.constraints
        if self.owners is None:
            return np.zeros(sum(len(run.rows) for run in runs), dtype=int)
        return np.concatenate([own.repeat(run.size) for own, run in zip(self.owners, runs, strict=True)])


def write_drafts(model: BlockData, drafts: list[Draft], lmi: type[Constraint], implies: bool | None = None) -> None:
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
        start, members = len(whole.constraints), [origin.source for _, origin in draft.replacements]
        columns = whole.embed(draft.program, columns)
        parts.append(Part(members, draft.row_owners(), columns, range(start, len(whole.constraints))))
    held, risks = np.arange(whole.width) < len(walker.variables), np.isin(np.arange(whole.width), list(walker.risks))
    conditioning = Conditioning(whole, held, first_run, is_all and bool(objective), risks)
    implies = has_room(conditioning.layout) if implies is None else implies
    maker = ComponentMaker(lmi)
    for draft, part, changes in zip(drafts, parts, _scaled_changes(conditioning, drafts, parts), strict=True):
        write = _write_member if draft.owners is None else _write_batch
        write(draft, conditioning.part(part.columns, part.runs), changes, maker, implies)
    UnitAdvice(conditioning, walker, parts).give(objective)


def _scaled_changes(conditioning: Conditioning, drafts: list[Draft], parts: list[Part]) -> list[list[float]]:
    """For each draft, the derivative of each scaled row by the bound of its member."""
    starts, changes = conditioning.layout.starts.tolist(), np.zeros(len(conditioning.constant))
    spans = [slice(starts[part.runs.start], starts[part.runs.stop]) for part in parts]
    for draft, part, span in zip(drafts, parts, spans, strict=True):
        if draft.changes is not None:
            changes[span] = np.array([member.dual_sign for member in part.members])[part.owners] * draft.changes
    scaled = (row_scaling(conditioning) @ changes).tolist()
    return [scaled[span] for span in spans]


def _write_member(draft: Draft, scaled: Scaled, changes: list[float], maker: ComponentMaker, implies: bool) -> None:
    ((block, origin),) = draft.replacements
    writer = Writer(block, maker, implies, changes)
    writer.write(draft.program, scaled, [block.bound if isinstance(v, RiskTerm) else v for v in draft.variables])
    if draft.changes is not None:
        origin.price = attached(origin.source, writer.rows.weights(changes))


def _write_batch(draft: Draft, scaled: Scaled, changes: list[float], maker: ComponentMaker, implies: bool) -> None:
    pieces: list[list[tuple[int, int, int]]] = [[] for _ in draft.replacements]
    offsets = np.cumsum([0] + [len(run.rows) for run in draft.program.constraints]).tolist()
    for key, (run, owners) in enumerate(zip(draft.program.constraints, draft.owners or (), strict=True)):
        members, firsts = np.unique(owners, return_index=True)
        ends = (np.append(firsts, len(owners)) * run.size).tolist()
        for k, start, stop in zip(members.tolist(), ends, ends[1:], strict=False):
            pieces[k].append((key, start, stop))
    copied = set(np.flatnonzero(scaled.copies != 1).tolist())
    for (block, origin), own in zip(draft.replacements, pieces, strict=True):
        rates = [rate for key, start, stop in own for rate in changes[offsets[key] + start : offsets[key] + stop]]
        writer = Writer(block, maker, implies, rates)
        writer.write_pieces(draft.program, scaled, draft.variables, own, copied)
        origin.price = attached(origin.source, writer.rows.weights(rates))


def _range(variable: Variable) -> tuple[float, float, bool]:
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
