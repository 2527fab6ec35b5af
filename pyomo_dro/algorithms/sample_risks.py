"""Risks on a Wasserstein ball that become risks on its samples, where a loop serves those."""

from typing import ClassVar

from pyomo_dro.algorithms.base import Algorithm
from pyomo_dro.algorithms.context import Context
from pyomo_dro.algorithms.dispatch import run
from pyomo_dro.algorithms.task import Part, RiskPart, Task
from pyomo_dro.counterparts import ranks, register_rule
from pyomo_dro.counterparts.risk.wasserstein_samples import OnSamples, RadiusPremium, WorstSamples, is_small
from pyomo_dro.engines import Solution
from pyomo_dro.problems import RiskProblem


class _LoopOnSamples(OnSamples, Algorithm):
    """The rows that pose the problem join the model, and the rule for the scenarios takes this one's place."""

    iterative: ClassVar[bool] = True

    def drive(self, task: Task, parts: list[RiskPart], context: Context) -> Solution:
        program, posed = task.program.copy(), []
        for part in parts:
            own, rule = part.problem.decisions.program(part.problem.name), self.inner_rule(part.problem)
            assert rule is not None
            problem = self.posed(part.problem, own)
            posed.append(Part(problem, rule, program.embed(own, part.columns)))
        return run(Task(program, task.replacing(parts, posed).parts), context)


@register_rule
class WorstSamplesInALoop(_LoopOnSamples, WorstSamples):
    __doc__ = WorstSamples.__doc__

    def rank_for(self, problem: RiskProblem) -> int:
        return ranks.GENERATION - 1


@register_rule
class RadiusPremiumInALoop(_LoopOnSamples, RadiusPremium):
    __doc__ = RadiusPremium.__doc__

    def rank_for(self, problem: RiskProblem) -> int:
        return ranks.COMPACT - 1 if problem.ambiguity.order == 2 and not is_small(problem) else ranks.GENERATION
