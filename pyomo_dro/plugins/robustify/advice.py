"""Warnings about robustified models that are valid, but seldom what was meant."""

from collections.abc import Container, Iterator
from dis import get_instructions
from types import CodeType
from typing import Any

import numpy as np
from pyomo.core import Param, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData

from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.components.chance_constraint import ChanceConstraintData
from pyomo_dro.components.random_param import RandomParam
from pyomo_dro.errors import DataError
from pyomo_dro.inputs.labels import listing
from pyomo_dro.plugins.robustify.rows import Row
from pyomo_dro.plugins.robustify.substitution import ADAPTIVE, contents, first_among, leaves_of
from pyomo_dro.translation.walker import Walker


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
    if (support := getattr(random.ambiguity, "support", None)) is None or support.is_bounded:
        return
    is_open = np.isinf(support.ranges)
    for _, subject in _grouped([row for row in rigid if _is_exposed(row, random, is_open)]):
        yield (
            f"{subject} must hold for every outcome, but the {type(random.ambiguity).__name__} puts no limit on its "
            "data. Allow it a probability of failure through alpha, or choose a set with a bounded support."
        )


def _is_exposed(row: Row, random: RandomParam, is_open: np.ndarray) -> bool:
    """Whether an entry has no bound on a side that harms the row. `is_open` has the lower ends, then the upper."""
    walker = Walker(random=True)
    try:
        formulas = [walker.formula(small).add(walker.formula(large), -1) for small, large in row.stand_in.sides()]
    except DataError:
        return False  # a Param may get its value later
    for formula in formulas if walker.random_param is random else ():
        curved = formula.curved_symbols()
        if any(is_open[:, ~symbol].all() for symbol in curved if symbol < 0):
            return True
        slopes = ((symbol, slope) for symbol, slope in formula.linear.items() if symbol < 0 and symbol not in curved)
        if any(slope and is_open[int(slope > 0), ~symbol] for symbol, slope in slopes):
            return True
    return False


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
