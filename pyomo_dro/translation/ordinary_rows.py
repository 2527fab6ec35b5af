"""The linear rows of a model, as evidence of how large its variables are."""

import math
from collections.abc import Iterator

import numpy as np
from pyomo.core import Constraint, Objective
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ConstraintData

from pyomo_dro.conic import Affine
from pyomo_dro.errors import DROError
from pyomo_dro.translation.guards import GuardedConstraintData
from pyomo_dro.translation.implied_rows import ImpliedBlock
from pyomo_dro.translation.origins import origin_of
from pyomo_dro.translation.walker import Walker

_Row = tuple[dict[int, float], float, float]  # the coefficients, the constant, and a sign for both


def ordinary_rows(model: BlockData, walker: Walker, most_terms: int) -> tuple[Affine, Affine, bool]:
    """Rows that are 0 and rows that are at least 0, in the walker's columns, and whether those are all.

    It stops after `most_terms`.
    """
    found: tuple[list[_Row], list[_Row]] = [], []
    is_all = True
    for constraint in _in_turn(model):
        try:
            formula, lower, upper = walker.formula(constraint.body), constraint.lb, constraint.ub
        except (DROError, ValueError):  # whatever solves the model will say what is wrong with it
            is_all = False
            continue
        is_all &= formula.is_affine
        if formula.is_affine:
            for sign, end in ((1.0, lower), (-1.0, None if lower == upper else upper)):
                if end is not None and math.isfinite(end):
                    found[bool(lower != upper)].append((formula.linear, formula.constant - end, sign))
        most_terms -= len(formula.linear) + 1
        if most_terms < 0:
            break
    return _stacked(found[0]), _stacked(found[1]), is_all and most_terms >= 0


def linear_objective(model: BlockData, walker: Walker) -> dict[int, float]:
    """The cost of each column, if the model has one objective and that is linear."""
    objectives = list(model.component_data_objects(Objective, active=True))
    try:
        formula = walker.formula(objectives[0].expr) if len(objectives) == 1 else None
    except DROError:
        return {}
    return formula.linear if formula is not None and formula.is_affine else {}


def _in_turn(model: BlockData) -> Iterator[ConstraintData]:
    """One member of each component after the other, so that a large one does not hide the budget behind it."""
    blocks = (b for b in model.block_data_objects(active=True) if not (origin_of(b) or isinstance(b, ImpliedBlock)))
    found = (component for b in blocks for component in b.component_objects(Constraint, True, descend_into=False))
    components = [iter(component.values()) for component in found]
    while components:
        members = [next(component, None) for component in components]
        components = [component for component, member in zip(components, members, strict=True) if member is not None]
        yield from (m for m in members if m is not None and m.active and not isinstance(m, GuardedConstraintData))


def _stacked(rows: list[_Row]) -> Affine:
    body = Affine(
        np.repeat(np.arange(len(rows)), [len(linear) for linear, _, _ in rows]),
        np.array([column for linear, _, _ in rows for column in linear], dtype=np.int64),
        np.array([value for linear, _, _ in rows for value in linear.values()], dtype=float),
        np.array([constant for _, constant, _ in rows], dtype=float),
    )
    return body * np.array([sign for _, _, sign in rows]) if rows else body
