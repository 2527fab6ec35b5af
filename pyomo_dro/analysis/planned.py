"""The plan that the `dro` solver would run for a model, looked up by member."""

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_dro.components.recourse.automatic import settle_policies
from pyomo_dro.conic import Program
from pyomo_dro.counterparts import BatchCounterpart
from pyomo_dro.planning.methods import Choice
from pyomo_dro.planning.plan import make_plan
from pyomo_dro.planning.stages import Later
from pyomo_dro.planning.summary import Summary
from pyomo_dro.problems import Batch, ChanceBatch
from pyomo_dro.translation.adaptive_term import as_planned
from pyomo_dro.translation.later import later_uses, observations_of
from pyomo_dro.translation.reader import read_model
from pyomo_dro.translation.uncertain import Uncertain
from pyomo_dro.translation.walker import box_of


class Planned:
    """It raises what a solve would raise while it reads and plans. `rules` is by the adaptive variable's id."""

    def __init__(self, model: BlockData) -> None:
        settle_policies(model)
        reading = read_model(model)
        later = Later(reading.observations) if reading.later else None
        self.plan = make_plan(reading.program, reading.problems, later=later)
        pairs = zip(reading.uncertain, self.plan.choices, strict=True)
        self._places = {id(own): (choice, k) for (read, _), choice in pairs for k, own in enumerate(read.members)}
        self.rules = {id(term): rule for read, _ in reading.uncertain for term, rule in read.uses}
        self._batches: dict[int, BatchCounterpart] = {}

    def __contains__(self, member: Uncertain) -> bool:
        return id(member) in self._places

    def choice(self, member: Uncertain) -> Choice:
        choice, k = self._places[id(member)]
        return choice.for_member(k) if isinstance(choice.problem, Batch) else choice

    def batch_size(self, member: Uncertain) -> int:
        problem = self._places[id(member)][0].problem
        return len(problem) if isinstance(problem, Batch) else 1

    def summary(self, member: Uncertain) -> Summary:
        (choice, k), own = self._places[id(member)], self.choice(member)
        if not isinstance(batch := choice.problem, ChanceBatch):
            return summary_of(own)
        if id(batch) not in self._batches:
            self._batches[id(batch)] = choice.rule.batch_counterpart(batch)
        return Summary.of(own.problem, own, self._batches[id(batch)].outline(k, own.problem))


def planned_alone(member: Uncertain, iterative: bool = True, decomposition: str = "auto") -> Choice:
    """The choice for a member apart from its model, as `dro.reformulate` makes it."""
    read = member.read(rule_of=as_planned)
    program, later = Program(), None
    if uses := later_uses([read], read.variables):
        program.variables(len(read.variables), "model", *box_of(read.variables))
        later = Later(observations_of(uses), decomposition if iterative else "extensive")
    return make_plan(program, [(read.problem, np.arange(len(read.variables)))], iterative, later=later).choices[0]


def summary_of(choice: Choice) -> Summary:
    return Summary.of(
        choice.problem, choice, None if choice.rule.iterative else choice.rule.counterpart(choice.problem)
    )
