"""A second stage on scenarios: what it costs in each, and the check of a first stage."""

from functools import cached_property

import numpy as np

from pyomo_dro.algorithms.recourse.parts import SecondStage, Verdict
from pyomo_dro.algorithms.recourse.workers import ScenarioPool
from pyomo_dro.ambiguity.tree import tree_of
from pyomo_dro.engines import Deadline
from pyomo_dro.worst_case.recourse.measures import loss_spread, risk_of_costs


class ScenarioStage(SecondStage):
    @cached_property
    def points(self) -> np.ndarray:
        return self.recourse.extended(tree_of(self.recourse.ambiguity).points)

    @cached_property
    def pool(self) -> ScenarioPool:
        return ScenarioPool(self.linear, self.points)

    def costs(self, place: int, x: np.ndarray, later: np.ndarray) -> np.ndarray:
        """A row for each cost of a risk, and a column for each scenario, given what the later decisions cost."""
        slopes, level = self.own_costs[place].at(x)
        return self.factors[place][:, None] * later + level[:, None] + (slopes @ self.points.T if slopes.nnz else 0.0)

    def judge(self, point: np.ndarray, deadline: Deadline) -> Verdict:
        found, risks, spreads = self.pool.inspect(point, deadline), {}, {}
        for place, problem in self.recourse.risks.items():
            table = self.costs(place, point, found.costs)
            spreads[place] = max(loss_spread(problem, self.recourse.ambiguity, own) for own in table)
            size = np.abs([*table, found.costs]).max()
            table[:, found.infeasible] = np.inf
            risks[place] = max((risk_of_costs(problem, self.recourse.ambiguity, own, size) for own in table), key=float)
        return Verdict(found.largest, found.flawed, risks, spreads)
