"""A whole model as arrays: its ordinary part, and its uncertain parts."""

from dataclasses import dataclass

import numpy as np

from pyomo_dro.conic import Program
from pyomo_dro.counterparts import Choice, Guarantee, Rule
from pyomo_dro.problems import Problem


@dataclass(frozen=True, eq=False)
class Part:
    """An uncertain problem whose decisions are the model's variables in `columns`."""

    problem: Problem
    choice: Choice
    columns: np.ndarray

    @property
    def rule(self) -> Rule:
        return self.choice.rule

    @property
    def guarantee(self) -> Guarantee:
        return self.rule.guarantee_for(self.problem)


@dataclass(frozen=True, eq=False)
class Task:
    program: Program
    parts: tuple[Part, ...] = ()

    @property
    def guarantee(self) -> Guarantee:
        return max((part.guarantee for part in self.parts), key=lambda kind: kind.weakness, default=Guarantee.EXACT)

    def assembled(self) -> Program:
        """The ordinary part with every counterpart added."""
        program = self.program.copy()
        for part in self.parts:
            program.embed(part.rule.counterpart(part.problem).program, part.columns)
        return program
