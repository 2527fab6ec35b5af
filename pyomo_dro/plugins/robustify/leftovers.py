"""Warnings before a solve, of later edits that went to the originals and so miss the uncertainty."""

from collections.abc import Iterator
from functools import cache
from itertools import chain

from pyomo.core import Constraint, Objective, Param, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData

from pyomo_dro.inputs.scalars import is_number
from pyomo_dro.plugins.robustify.draft import copied, statement_of
from pyomo_dro.plugins.robustify.obstacles import rows_in
from pyomo_dro.plugins.robustify.rows import bounds_of, with_bounds_in
from pyomo_dro.plugins.robustify.selection import by_component
from pyomo_dro.plugins.robustify.substitution import contents, first_among, leaves_of
from pyomo_dro.translation.adaptive_term import AdaptiveTerm
from pyomo_dro.translation.kinds import Expression
from pyomo_dro.translation.origins import block_of, logger, warn_of_orphan
from pyomo_dro.translation.stand_ins import Pair, bound_row_of, has_stand_ins, orphans_in, replaced_in, stand_in_of

_ENDS = {"lb": "lower", "ub": "upper"}


def warn_of_leftovers(model: BlockData) -> None:
    """Once for each component. Nothing is said if the user has gone back to the deterministic model."""
    if not isinstance(model, BlockData) or not has_stand_ins(model.model()):
        return
    orphans = (new for new in orphans_in(model) if new.ctype in (Constraint, Objective) and _holds(new))
    for _, (first, *_) in by_component(orphans):
        warn_of_orphan(first)
    pairs = list(replaced_in(model.model()))
    rows = chain(pairs, *(replaced_in(model.model(), end) for end in _ENDS))
    if any(new.ctype in (Constraint, Objective) and (new.active or block_of(new) is not None) for _, new in rows):
        warned = set()
        found = _of_rows(model, pairs), _of_variables(pairs), _of_statements(pairs), _of_bounds(model)
        for member, sentence in chain(*found):
            if id(member.parent_component()) not in warned:
                warned.add(id(member.parent_component()))
                logger.warning(sentence)


def _of_rows(model: BlockData, pairs: list[Pair]) -> Iterator[tuple[ComponentData, str]]:
    replaced = {id(old): new for old, new in pairs if old.ctype in (Param, Var)}
    found = [(row, contents(row)) for row in rows_in(model)]  # a stand-in too, whose named expressions stay live
    found += [(variable, bounds_of(variable)) for variable in with_bounds_in(model, replaced, active=True)]
    for row, expressions in found:
        if (leaf := first_among(expressions, replaced)) is not None:
            stand_in = replaced[id(leaf)]
            effect = "is a separate decision" if isinstance(stand_in, AdaptiveTerm) else "has its nominal value"
            sentence = (
                f"'{row.name}' holds '{leaf.name}', which 'dro.robustify' replaced by '{stand_in.name}', so there it "
                f"{effect}. Apply 'dro.robustify' again, which takes up the new and the reactivated components."
            )
            yield row, sentence


def _of_variables(pairs: list[Pair]) -> Iterator[tuple[ComponentData, str]]:
    for old, new in pairs:
        if isinstance(new, AdaptiveTerm) and (old.fixed or not all(map(_is_same, statement_of(old), copied(new)))):
            what = "bounds" if old.fixed or old.domain is copied(new)[-1] else "domain"
            edit = "fixed" if old.fixed else "given other bounds" if what == "bounds" else "given another domain"
            sentence = (
                f"'{old.name}' has been {edit}, which has no effect, since 'dro.robustify' replaced it. "
                f"Set the {what} of '{new.name}' instead."
            )
            yield old, sentence


def _of_bounds(model: BlockData) -> Iterator[tuple[ComponentData, str]]:
    """The row for an uncertain bound does not go with the variable, as the bound did."""
    used = cache(lambda: {id(leaf) for row in rows_in(model) for leaf in leaves_of(contents(row))})
    for place, (end, side) in enumerate(_ENDS.items()):
        for variable, _ in replaced_in(model.model(), end):
            if (row := bound_row_of(variable, end)) is None or not _holds(row):
                continue
            subject = f"The uncertain {side} bound of '{variable.name}' became '{row.name}', which"
            if not _is_in_force(row):
                if not {id(variable), id(stand_in_of(variable))}.isdisjoint(used()):
                    yield variable, f"{subject} lies in a deactivated block. So the variable is in use without it."
            elif bounds_of(variable)[place] is not None:
                yield variable, f"{subject} still holds beside the new bound. If it should not, deactivate it."


def _of_statements(pairs: list[Pair]) -> Iterator[tuple[ComponentData, str]]:
    for old, new in pairs:
        if old.ctype in (Param, Var) or not (before := copied(new)):
            continue
        if len(now := statement_of(old)) != len(before) or not all(map(_is_same, now, before)):
            sentence = (
                f"'{old.name}' has been changed, which has no effect, since 'dro.robustify' replaced it. Change "
                f"'{new.name}' instead, or activate the constraint or objective and apply 'dro.robustify' again."
            )
            yield old, sentence


def _holds(row: ComponentData) -> bool:
    """Whether it is active, itself or through its counterpart."""
    return bool(row.active or ((block := block_of(row)) is not None and block.active))


def _is_in_force(member: ComponentData) -> bool:
    return (block := member.parent_block()) is None or (block.active and _is_in_force(block))


def _is_same(now: Expression, before: Expression) -> bool:
    return now is before or (is_number(now) and is_number(before) and now == before)
