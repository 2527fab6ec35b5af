"""What chance constraints and risks have in common."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Number
from operator import is_

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.expr.numvalue import NumericValue

from pyomo_dro.errors import ModelError, naming
from pyomo_dro.inputs.frozen import Frozen
from pyomo_dro.problems import Problem
from pyomo_dro.translation.implied_bounds import ImpliedBounds
from pyomo_dro.translation.inputs import Inputs
from pyomo_dro.translation.kinds import Expression
from pyomo_dro.translation.origins import Setting, current
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.walker import Variable, Walker, box_of
from pyomo_dro.worst_case import Evaluation, evaluate


@dataclass(frozen=True, eq=False)
class Reading:
    """A member as arrays, with the variables behind its columns and the values that were read as numbers."""

    member: "Uncertain"
    problem: Problem
    variables: list[Variable]
    inputs: Inputs
    settings: list[Setting]
    random_param: IndexedComponent | None
    stated: tuple[object, ...]

    @property
    def members(self) -> list["Uncertain"]:
        return [self.member]

    @property
    def frozen(self) -> list[tuple[NumericValue, float]]:
        return list(self.inputs.values.values())

    @property
    def is_current(self) -> bool:
        """Whether a new reading would be the same. What draws on the rest of the model, or on a function, may not."""
        problem, component = self.problem, self.member.parent_component()
        return (
            are_same(self.member.stated(), self.stated)
            and (problem.whole is None or getattr(self.random_param, "ambiguity", None) is problem.whole)
            and problem.method == component.method
            and problem.name == self.member.name
            and list(problem.options) == list(component.options)
            and are_same(tuple(problem.options.values()), tuple(component.options.values()))
            and all(isinstance(own, str | Number | None) for own in problem.options.values())  # others can be edited
            and not (problem.decisions.has_region or _holds_function(problem.measure))
            and self.inputs.are_unchanged
            and not any(variable.fixed for variable in self.variables if not isinstance(variable, RiskTerm))
            and problem.decisions.has_box(*box_of(self.variables))
        )

    def point(self) -> np.ndarray:
        """The variables' values. A risk's own value is what is to be found, and stands as 0."""
        own = [variable for variable in self.variables if not isinstance(variable, RiskTerm)]
        for variable in own:
            if variable.value is None or not np.isfinite(variable.value):
                raise ModelError(f"'{variable.name}' has no value. Solve the model first, or give it one.")
        return np.array([variable.value for variable in own] + [0.0] * (len(self.variables) - len(own)), dtype=float)


class Uncertain:
    """A member of an uncertain component."""

    __slots__ = ()
    name: str
    active: bool
    model: Callable[[], BlockData]
    parent_component: Callable[[], IndexedComponent]

    def stated(self) -> tuple[object, ...]:
        """The objects that say what the member is. Assigning to it puts others in their place."""
        raise NotImplementedError

    def statement(self) -> str:
        """The member in words."""
        raise NotImplementedError

    def single_row(self) -> tuple[Expression, Expression, Expression] | None:
        """The smaller side, the larger side and alpha, if it is a chance constraint of one inequality."""
        return None

    @property
    def dual_sign(self) -> float:
        """For a single row: its dual, as a multiple of the objective's rate of change with an amount added to it."""
        raise NotImplementedError

    def _problem(self, walker: Walker) -> Problem:
        raise NotImplementedError

    def read(self, keep_fixed: bool = False, implied: ImpliedBounds | None = None) -> Reading:
        """The member as arrays, with the parameters' current values."""
        walker = Walker(random=True, keep_fixed=keep_fixed)
        with naming(self.name):
            problem = self._problem(walker)
        decisions, around = problem.decisions, implied or ImpliedBounds(self.model(), keep_fixed)
        own = ((self, name) for name in ("alpha", "measure", "_expr", "entries"))
        settings = current((walker.random_param, "ambiguity"), (self.parent_component(), "method"), *own)
        find_region = partial(around.region, walker.variables, decisions.lower, decisions.upper, settings)
        problem = replace(problem, decisions=replace(decisions, find_region=find_region), options=dict(problem.options))
        return Reading(self, problem, walker.variables, walker.inputs, settings, walker.random_param, self.stated())

    def evaluate(self) -> Evaluation:
        """The worst case at the variables' current values, computed from the definition."""
        reading = self.read()
        with naming(self.name):
            return evaluate(reading.problem, reading.point())


def are_same(first: tuple[object, ...], second: tuple[object, ...]) -> bool:
    """By identity, since comparing expressions makes a new one."""
    return len(first) == len(second) and all(map(is_, first, second))


def _holds_function(item: object) -> bool:
    """A user's function may read anything, such as a Param."""
    return any(map(_holds_function, vars(item).values())) if isinstance(item, Frozen) else callable(item)
