"""The fully adaptive problem on finitely many outcomes, as a block of a model's copy."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import Component
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.core.expr.relational_expr import EqualityExpression, InequalityExpression

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.analysis.adaptivity.points import Outcomes
from pyomo_dro.components import RandomParam
from pyomo_dro.components.outcome_rows import ARRAY_FUNCTIONS, OutcomeRows
from pyomo_dro.conic.formula import Formula
from pyomo_dro.tolerances import SOLVER_ZERO
from pyomo_dro.translation.adaptive_term import AdaptiveTerm
from pyomo_dro.translation.extrema import maximum
from pyomo_dro.translation.kinds import Expression

_FUNCTIONS = {**vars(pyo), "max": maximum}
_STEP = 1e-4  # in spreads, for the slope of a row in the random vector


class Relaxation:
    """Each adaptive variable has one ordinary variable for each distinct history that it sees.

    `numbers` holds the outcomes in use, by the id of their RandomParam. `owners` tells, by name, for whom an uncertain
    component was added.
    """

    def __init__(self, block: BlockData, outcomes: Mapping[int, Outcomes], numbers: Mapping[int, list[int]]) -> None:
        self.block, self.outcomes, self.numbers = block, outcomes, numbers
        self.owners: dict[str, Any] = {}
        block.variables, block.rows = pyo.VarList(), pyo.ConstraintList()
        self._decisions: dict[tuple[int, int], VarData] = {}
        self._histories: dict[tuple[int, tuple[int, ...]], dict[int, int]] = {}
        self._firsts: dict[tuple[int, tuple[int, ...], bytes], int] = {}
        self._columns: dict[tuple[int, int], list[VarData]] = {}
        self._costs: dict[tuple[int, int, int], VarData] = {}
        self._written: list[tuple[OutcomeRows, int, int, Any]] = []

    def variable(self, lower: float | None = None) -> VarData:
        variable = self.block.variables.add()
        variable.lower = lower
        return variable

    def constrain(self, relation: Expression) -> Any:
        return self.block.rows.add(relation)

    def add(self, component: Component, owner: object = None) -> Any:
        self.block.add_component(f"part_{len(self.owners)}", component)
        self.owners[component.name] = owner
        return component

    def random_param(self, known: AmbiguitySet) -> list[Expression]:
        return list(self.add(RandomParam(range(known.dimension), ambiguity=known)).values())

    def points_in(self, outcomes: Outcomes | None, points: UncertaintySet | None) -> list[int]:
        """What is not random has the one outcome 0."""
        return [0] if outcomes is None or points is None else outcomes.within(points, self.numbers[id(outcomes.param)])

    def require(self, rows: OutcomeRows, numbers: list[int], level: Expression = 0.0) -> None:
        """Keep the rows at most at the level, or equal to it, at these outcomes."""
        for k, formula in enumerate(rows.formulas):
            if rows.terms and rows.member is rows.terms[0] and min(formula.symbols()) >= 0:
                self._bound(rows.member, formula, numbers)
                continue
            for number in self._distinct(rows, formula, numbers):
                self._write(rows, k, number, level, bool(rows.equal[k]))

    def cost(self, rows: OutcomeRows, k: int, number: int, tight: bool) -> VarData:
        """A variable that is at least one cost at one outcome. With `tight`, it equals a cost that is linear."""
        if (key := (id(rows), k, number)) not in self._costs:
            self._costs[key], formula = self.variable(), rows.formulas[k]
            self._write(rows, k, number, self._costs[key], tight and _is_linear(formula))
        return self._costs[key]

    def at(self, rows: OutcomeRows, k: int, number: int) -> Expression:
        """One formula at one outcome."""
        formula, variables, point = rows.formulas[k], self._variables(rows, number), self._point(rows, number)
        if not _is_linear(formula):
            return formula.build([*variables, *point[::-1]], _FUNCTIONS)
        constant, terms = 0.0, []
        for symbols, weight in formula.terms():
            if symbols and symbols[0] < 0:
                weight *= math.prod(point[~symbol] for symbol in symbols if symbol < 0)
            if symbols and symbols[-1] >= 0:
                terms.append(MonomialTermExpression((weight, variables[symbols[-1]])))
            else:
                constant += weight
        return LinearExpression([constant, *terms])

    def gradients(self, outcomes: Outcomes) -> dict[int, np.ndarray]:
        """For each outcome at which a row binds: how fast the solved optimum worsens as it moves."""
        found: dict[int, np.ndarray] = {}
        for rows, k, number, price in self._binding:
            if rows.random_param is outcomes.param:
                found[number] = found.get(number, 0.0) + price * self._slope(rows, k, number)
        return found

    def tangents(self, rows: OutcomeRows) -> tuple[list[int], np.ndarray, np.ndarray]:
        """The outcomes at which a risk's costs count, the heaviest first, with the least cost's slope and value."""
        outcomes, weights, costs = self.outcomes[id(rows.random_param)], dict[int, float](), {}
        for _, k, number, price in (own for own in self._binding if own[0] is rows and own[3] > 0):
            weights[number], costs[number] = weights.get(number, 0.0) + price, self._costs[id(rows), k, number].value
        numbers, gradients = sorted(weights, key=lambda own: -weights[own]), self.gradients(outcomes)
        slopes = np.array([gradients[own] / weights[own] for own in numbers]).reshape(-1, len(outcomes.param))
        return numbers, slopes, np.array([costs[own] for own in numbers], dtype=float)

    @cached_property
    def _binding(self) -> list[tuple[OutcomeRows, int, int, float]]:
        model = self.block.model()
        sense = int(next(model.component_data_objects(pyo.Objective, active=True)).sense)
        prices = [-sense * model.dual.get(constraint, 0.0) for *_, constraint in self._written]
        least = SOLVER_ZERO * max(map(abs, prices), default=0.0)
        return [(*own[:3], price) for own, price in zip(self._written, prices, strict=True) if abs(price) > least]

    def _slope(self, rows: OutcomeRows, k: int, number: int) -> np.ndarray:
        formula, point = rows.formulas[k], np.array(self._point(rows, number))
        entries, slope = [~symbol for symbol in formula.symbols() if symbol < 0], np.zeros(len(point))
        if entries:
            spread = self.outcomes[id(rows.random_param)].param.ambiguity.spread[entries]
            steps = _STEP * np.where(spread > 0, spread, 1.0)
            moves = np.eye(len(point))[:, entries] * steps
            values = [own.value or 0.0 for own in self._variables(rows, number)]
            with np.errstate(all="ignore"):
                up, down = (
                    formula.build([*values, *(point[:, None] + own)[::-1]], ARRAY_FUNCTIONS) for own in (moves, -moves)
                )
                slope[entries] = np.nan_to_num((up - down) / (2 * steps), posinf=0.0, neginf=0.0)
        return slope

    def _write(self, rows: OutcomeRows, k: int, number: int, level: Expression, equal: bool) -> None:
        if not rows.variables and isinstance(level, float):  # nothing is left to decide
            return
        sides = self.at(rows, k, number) - level, 0.0
        row = self.constrain(EqualityExpression(sides) if equal else InequalityExpression(sides, False))
        self._written.append((rows, k, number, row))

    def _bound(self, term: Any, formula: Formula, numbers: list[int]) -> None:
        weight = formula.linear[0]
        end = -formula.constant / weight
        for variable in (self._decision(term, number) for number in numbers):
            if weight < 0:
                variable.lower = end if variable._lb is None else max(end, variable._lb)
            else:
                variable.upper = end if variable._ub is None else min(end, variable._ub)

    def _distinct(self, rows: OutcomeRows, formula: Formula, numbers: list[int]) -> list[int]:
        """One of the outcomes that agree in all that the row holds or sees."""
        if rows.random_param is None:
            return numbers
        entries = {~symbol for symbol in formula.symbols() if symbol < 0}
        entries = entries.union(*{term._observed.positions for term in rows.terms})
        table, columns = self.outcomes[id(rows.random_param)].table, sorted(entries)
        return list({table[number, columns].tobytes(): number for number in reversed(numbers)}.values())

    def _point(self, rows: OutcomeRows, number: int) -> list[float]:
        return [] if rows.random_param is None else self.outcomes[id(rows.random_param)].table[number].tolist()

    def _variables(self, rows: OutcomeRows, number: int) -> list[VarData]:
        if (key := (id(rows), number)) not in self._columns:
            self._columns[key] = [
                self._decision(own, number) if isinstance(own, AdaptiveTerm) else own for own in rows.variables
            ]
        return self._columns[key]

    def _decision(self, term: Any, number: int) -> VarData:
        param, positions = term._observed
        histories = self._histories.setdefault((id(param), positions), {})
        if number not in histories:
            seen = b"" if param is None else self.outcomes[id(param)].table[number, list(positions)].tobytes()
            histories[number] = self._firsts.setdefault((id(param), positions, seen), number)
        if (variable := self._decisions.get(key := (id(term), histories[number]))) is None:
            variable = self._decisions[key] = self.block.variables.add()
            if term.is_integer():
                variable.domain = pyo.Integers
        return variable


def _is_linear(formula: Formula) -> bool:
    """In the variables, once the random vector has a value."""
    return not formula.atoms and all(key[-2] < 0 for key in formula.products)
