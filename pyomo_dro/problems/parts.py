"""A problem on a mixture, as it is on one of the parts."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pyomo_dro.ambiguity import Mixture
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.problem import ChanceProblem, RiskProblem
from pyomo_dro.problems.rows import RandomRows

Function = TypeVar("Function", RandomCost, RandomRows)
Stated = TypeVar("Stated", ChanceProblem, RiskProblem)


def in_part(mixture: Mixture, part: int, function: Function) -> Function:
    """As a function of that part's own random vector."""
    return function if mixture.images is None else function.substituted(*mixture.images[part])


def on_part(problem: Stated, part: int) -> Stated:
    mixture = problem.ambiguity
    own = mixture.parts[part]
    if mixture.images is None:
        return replace(problem, whole=problem.whole.parts[part], ambiguity=own)
    stated: Any = replace(problem, whole=own, ambiguity=own, entries=np.arange(own.dimension))
    if isinstance(stated, ChanceProblem):
        return replace(stated, rows=in_part(mixture, part, stated.rows))  # type: ignore[return-value]
    return replace(stated, costs=tuple(in_part(mixture, part, cost) for cost in stated.costs))
