"""Warnings about robustified models that are valid, but seldom what was meant."""

from collections.abc import Container, Iterator
from dis import get_instructions
from types import CodeType
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, Param, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData

from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.components.chance_constraint import ChanceConstraintData
from pyomo_dro.components.random_param import RandomParam
from pyomo_dro.inputs.labels import listing
from pyomo_dro.plugins.robustify.obstacles import rows_in
from pyomo_dro.plugins.robustify.rows import Row, contents
from pyomo_dro.plugins.robustify.substitution import ADAPTIVE, first_among, leaves_of
from pyomo_dro.translation.kinds import RandomEntry
from pyomo_dro.translation.origins import block_of, logger
from pyomo_dro.translation.stand_ins import replaced_in


def of_rigid_equalities(rows: list[Row]) -> Iterator[str]:
    for first, subject in _grouped([row for row in rows if row.is_equality and not row.held & ADAPTIVE]):
        variables = [leaf for leaf in leaves_of(contents(first.stand_in)) if leaf.is_variable_type() and not leaf.fixed]
        names = list(dict.fromkeys(variable.parent_component().name for variable in reversed(variables)))
        choice = f" ({listing(names)})" if names else ""
        yield (
            f"{subject} is an equality with uncertain data and no adaptive variable. One decision must then meet it "
            f"for every outcome, which is seldom possible. If one of its variables{choice} only keeps account, as a "
            "stock or a total cost does, name that in adaptive. Otherwise make it an inequality."
        )


def of_unbounded_support(rows: list[Row], random: RandomParam) -> Iterator[str]:
    """Whoever brings a set of distributions may not expect a constraint to hold for all that it can produce."""
    rigid = [row for row in rows if not (row.is_equality or row.held & ADAPTIVE or _is_chance(row))]
    if not rigid or isinstance(random.ambiguity, UncertaintySet):
        return
    if (support := getattr(random.ambiguity, "support", None)) is None:
        return
    is_free = np.isinf(support.ranges).all(axis=0)
    free = {id(entry) for entry, unbounded in zip(random.values(), is_free, strict=True) if unbounded}
    for _, subject in _grouped(
        [row for row in rigid if free and first_among(contents(row.stand_in), free) is not None]
    ):
        yield (
            f"{subject} must hold for every outcome, but the {type(random.ambiguity).__name__} puts no limit on its "
            "data. Allow it a probability of failure through alpha, or choose a set with a bounded support."
        )


def _is_chance(row: Row) -> bool:
    return isinstance(row.stand_in, ChanceConstraintData)


def _grouped(rows: list[Row]) -> Iterator[tuple[Row, str]]:
    """The first row of each component, and a name for it and its siblings."""
    groups: dict[int, list[Row]] = {}
    for row in rows:
        groups.setdefault(id(row.source.parent_component()), []).append(row)
    for first, *others in groups.values():
        name = f"A bound of '{first.source.name}'" if first.source.ctype is Var else f"'{first.source.name}'"
        yield first, f"{name} (like {len(others)} more)" if others else name


def of_derived_params(model: BlockData, uncertain: list[ComponentData]) -> Iterator[str]:
    """Pyomo evaluates what a Param is initialised with, so only its initialiser shows where the number came from."""
    wanted = {id(member) for member in uncertain}
    components = {id(own): own for own in (member.parent_component() for member in uncertain)}
    names = {component.local_name: component for component in components.values()}
    for param in model.component_objects(Param, active=True):
        if id(param) in components or param.is_reference():
            continue
        for initializer in (param._rule, getattr(param, "_default", None)):
            if (source := _drawn_on(initializer, wanted, names)) is not None:
                yield (
                    f"'{param.name}' was computed from '{source.name}', but Pyomo keeps only the resulting number, so "
                    f"it stays certain. If it should move with '{source.name}', make it an Expression."
                )
                break


def _drawn_on(initializer: Any, wanted: Container[int], names: dict[str, Any]) -> Any:
    """A rule is not called again, since it may be slow or draw random numbers. Its code tells the names it uses."""
    if (code := getattr(getattr(initializer, "_fcn", None), "__code__", None)) is not None:
        return next((names[name] for name in _names_in(code) if name in names), None)
    given = getattr(initializer, "_dict", None)
    if isinstance(given, Param):
        return given if names.get(given.local_name) is given else None
    values = given.values() if isinstance(given, dict) else [getattr(initializer, "val", None)]
    leaf = first_among(values, wanted)
    return None if leaf is None else leaf.parent_component()


def _names_in(code: CodeType) -> Iterator[str]:
    """The attributes that it reads. A global of the same name is more likely the data behind the Param."""
    yield from (step.argval for step in get_instructions(code) if step.opname in ("LOAD_ATTR", "LOAD_METHOD"))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def warn_of_leftovers(model: BlockData) -> None:
    """Before a solve: a row that was added or activated later would miss the uncertainty."""
    if not isinstance(model, BlockData):
        return
    pairs = list(replaced_in(model.model()))
    if not any(new.ctype in (Constraint, Objective) and (new.active or block_of(new) is not None) for _, new in pairs):
        return
    replaced = {id(old): new for old, new in pairs if old.ctype in (Param, Var)}
    new_rows = {id(new) for _, new in pairs}
    warned = set()
    for row in rows_in(model):
        if id(row) in new_rows or id(row.parent_component()) in warned:
            continue
        if (leaf := first_among(contents(row), replaced)) is not None:
            warned.add(id(row.parent_component()))
            stand_in = replaced[id(leaf)]
            effect = "its nominal value" if isinstance(stand_in, RandomEntry) else "a separate decision"
            logger.warning(
                f"'{row.name}' holds '{leaf.name}', which 'dro.robustify' replaced by '{stand_in.name}', so there it "
                f"is {effect}. Apply 'dro.robustify' again, which takes up the new and the reactivated components."
            )
