"""What chance constraints and risks have in common."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_dro.errors import ModelError, naming
from pyomo_dro.problems import Problem
from pyomo_dro.translation.implied_bounds import ImpliedBounds
from pyomo_dro.translation.origins import Setting, current
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.walker import Walker
from pyomo_dro.worst_case import Evaluation, evaluate


@dataclass(frozen=True, eq=False)
class Reading:
    """A member as arrays, with the variables behind its columns and the values that were read as numbers."""

    problem: Problem
    variables: list[Any]
    frozen: list[tuple[Any, float]]
    settings: list[Setting]
    random_param: Any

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
    model: Any
    parent_component: Any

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
        problem = replace(problem, decisions=replace(decisions, find_region=find_region))
        return Reading(problem, walker.variables, list(walker.frozen.values()), settings, walker.random_param)

    def evaluate(self) -> Evaluation:
        """The worst case at the variables' current values, computed from the definition."""
        reading = self.read()
        with naming(self.name):
            return evaluate(reading.problem, reading.point())
