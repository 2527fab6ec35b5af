"""What the decompositions share: their parts in a task, and the check of an answer."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.algorithms.task import Part
from pyomo_dro.conic import Affine
from pyomo_dro.counterparts import Guarantee
from pyomo_dro.engines import Deadline
from pyomo_dro.problems import Batch, ChanceProblem, Problem
from pyomo_dro.problems.recourse import Recourse
from pyomo_dro.problems.sparse_rows import SparseRows
from pyomo_dro.worst_case import Evaluation
from pyomo_dro.worst_case.deadline import evaluation_deadline
from pyomo_dro.worst_case.evaluation import Distribution, RecourseEvaluation
from pyomo_dro.worst_case.recourse.linear import LinearStage


class Verdict(NamedTuple):
    """At one first stage: the largest value of each row, the rows that are broken, and each risk with its spread.

    On a set, `missed` is an outcome without a recourse. Without one, the rows are only known to hold.
    """

    largest: np.ndarray
    flawed: np.ndarray
    risks: dict[int, Evaluation]
    spreads: dict[int, float]
    exact: bool = True
    missed: np.ndarray | None = None


class SecondStage:
    """A separable `Recourse` within a solve. It remembers what it has found out about each first stage."""

    def __init__(self, recourse: Recourse) -> None:
        assert recourse.common_cost is not None
        self.recourse, self.cost, self.factors = recourse, *recourse.common_cost
        self.verdicts: dict[bytes, Verdict] = {}

    @cached_property
    def linear(self) -> LinearStage:
        return LinearStage.of(self.recourse, self.cost)

    @cached_property
    def own_costs(self) -> dict[int, SparseRows]:
        """For each risk, the terms of its costs that are decided now."""
        return {place: self.recourse.split(rows)[0] for place, rows in self.recourse.outputs.items()}

    def point(self, x: np.ndarray) -> np.ndarray:
        """The first stage, from the model's variables. What a risk is taken for does not matter to the second."""
        own = x[self.recourse.columns]
        own[list(self.recourse.value_columns.values())] = 0
        return self.recourse.decisions.completed(own)

    def verdict(self, x: np.ndarray, deadline: Deadline | None = None) -> Verdict:
        point = self.point(x)
        if (key := point.tobytes()) not in self.verdicts:
            self.verdicts[key] = self.judge(point, deadline or evaluation_deadline())
        return self.verdicts[key]

    def judge(self, point: np.ndarray, deadline: Deadline) -> Verdict:
        raise NotImplementedError


class Decomposition(Algorithm):
    """A method for all the problems that share a second stage. It is chosen by the plan, and is in no registry."""

    guarantee = Guarantee.EXACT

    def refusal(self, recourse: Recourse) -> str | None:
        """Why it cannot solve these problems."""
        if not recourse.has_two_stages:
            name = recourse.observations[int(recourse.is_last.argmin())].name
            return f"needs two stages, but '{name}' does not see all the data that the later decisions depend on"
        if recourse.common_cost is None:
            if chances := recourse.outputs.keys() - recourse.risks.keys():
                return (
                    f"takes no chance constraint on the later decisions, as '{recourse.problems[min(chances)].name}' is"
                )
            return "needs the later decisions to cost the same in every risk that holds them"
        if not recourse.is_continuous:
            return "needs later decisions that are continuous"
        return None if recourse.is_linear else "needs rows and costs that are piecewise linear in the later decisions"

    def second_stage(self, recourse: Recourse) -> SecondStage:
        raise NotImplementedError

    def guarantee_for(self, problem: Problem) -> Guarantee:
        return self.guarantee


@dataclass(frozen=True, eq=False)
class StagePart(Part):
    """The problem in one `place` of a second stage."""

    stage: SecondStage = field(kw_only=True)
    place: int = field(kw_only=True)

    def evaluate(self, x: np.ndarray) -> Evaluation:
        verdict, recourse, problem = self.stage.verdict(x), self.stage.recourse, self.problem
        if self.place in verdict.risks:
            return verdict.risks[self.place]
        own = recourse.owners == self.place
        values, flaw = np.full(len(problem) if isinstance(problem, Batch) else 1, -np.inf), None
        np.maximum.at(values, recourse.members[own], verdict.largest[own])
        if len(broken := np.flatnonzero(own & verdict.flawed)):
            name = problem.name_of(int(recourse.members[broken[0]])) if isinstance(problem, Batch) else problem.name
            flaw = f"in some outcome no recourse meets '{name}', which is violated by {verdict.largest[broken[0]]:.6g}"
        value = float(flaw is not None if isinstance(problem, ChanceProblem) else values.max())
        worst = None if verdict.missed is None else Distribution(verdict.missed[None, :], np.ones(1))
        exact = verdict.exact or (isinstance(problem, ChanceProblem) and flaw is None)
        return RecourseEvaluation(value, exact, worst, infeasible=int(worst is not None), values=values, flaw=flaw)

    def spread(self, x: np.ndarray) -> float:
        known = self.stage.verdicts.get(self.stage.point(x).tobytes())
        return max(self.problem.spread(x[self.columns]), 0.0 if known is None else known.spreads[self.place])


@dataclass(frozen=True, eq=False)
class TabulatedPart(Part):
    """A risk in an extensive form. Its first columns stand for the `costs` of the scenarios.

    The check computes those anew, since a row with a huge penalty may have lost its small terms in a solver.
    """

    costs: Affine = field(kw_only=True)

    def evaluate(self, x: np.ndarray) -> Evaluation:
        own = x.copy()
        own[self.columns[: len(self.costs)]] = self.costs.at(x)
        return super().evaluate(own)


def by_stage(parts: list[Part]) -> dict[SecondStage, list[StagePart]]:
    found: dict[SecondStage, list[StagePart]] = {}
    for part in parts:
        assert isinstance(part, StagePart)
        found.setdefault(part.stage, []).append(part)
    return found
