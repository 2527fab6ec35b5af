"""Warnings before a solve, of later edits that went to the originals and so miss the uncertainty."""

from collections.abc import Iterator

from pyomo.core import Constraint, Objective, Param, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData

from pyomo_dro.inputs.scalars import is_number
from pyomo_dro.plugins.robustify.draft import copied, statement_of
from pyomo_dro.plugins.robustify.obstacles import rows_in
from pyomo_dro.plugins.robustify.rows import bounds_of, with_bounds_in
from pyomo_dro.plugins.robustify.substitution import contents, first_among
from pyomo_dro.translation.adaptive_term import AdaptiveTerm
from pyomo_dro.translation.kinds import Expression
from pyomo_dro.translation.origins import block_of, logger
from pyomo_dro.translation.stand_ins import Pair, replaced_in


def warn_of_leftovers(model: BlockData) -> None:
    """Once for each component. Nothing is said if the user has gone back to the deterministic model."""
    pairs = list(replaced_in(model.model())) if isinstance(model, BlockData) else []
    if any(new.ctype in (Constraint, Objective) and (new.active or block_of(new) is not None) for _, new in pairs):
        warned = set()
        for member, sentence in (*_of_rows(model, pairs), *_of_variables(pairs), *_of_statements(pairs)):
            if id(member.parent_component()) not in warned:
                warned.add(id(member.parent_component()))
                logger.warning(sentence)


def _of_rows(model: BlockData, pairs: list[Pair]) -> Iterator[tuple[ComponentData, str]]:
    replaced = {id(old): new for old, new in pairs if old.ctype in (Param, Var)}
    stand_ins = {id(new) for _, new in pairs}
    found = [(row, contents(row)) for row in rows_in(model) if id(row) not in stand_ins]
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
        if isinstance(new, AdaptiveTerm) and (old.fixed or not all(map(_is_same, bounds_of(old), copied(new)))):
            sentence = (
                f"'{old.name}' has been {'fixed' if old.fixed else 'given other bounds'}, which has no effect, since "
                f"'dro.robustify' replaced it. Set the bounds of '{new.name}' instead."
            )
            yield old, sentence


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


def _is_same(now: Expression, before: Expression) -> bool:
    return now is before or (is_number(now) and is_number(before) and now == before)
