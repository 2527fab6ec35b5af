"""What every reduction does: it rewrites a program, and carries the new program's solution back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

from pyomo_dro.conic import Program
from pyomo_dro.engines import Solution


@dataclass(frozen=True, eq=False)
class Reduced:
    """The new program. `invert` turns its solution into one of the old: point, duals and reduced costs."""

    program: Program
    invert: Callable[[Solution], Solution]


class Reduction(ABC):
    """A rewrite of a whole program. It leaves the program that it is given as it is."""

    description: ClassVar[str]
    """What it does, as a phrase for `explain`."""

    @abstractmethod
    def applies(self, program: Program) -> bool:
        """Whether it would change the program. It answers without solving anything."""

    @abstractmethod
    def apply(self, program: Program) -> Reduced:
        """Rewrite a program to which it applies."""


def reduce(program: Program, reductions: Iterable[Reduction]) -> Reduced:
    """Each of the reductions in turn, where it applies, and the way back through all of them."""
    steps: list[Reduced] = []
    for reduction in reductions:
        if reduction.applies(program):
            steps.append(reduction.apply(program))
            program = steps[-1].program

    def invert(solution: Solution) -> Solution:
        for step in reversed(steps):
            solution = step.invert(solution)
        return solution

    return Reduced(program, invert)


def discrete_rewrite(old: Program, new: Program) -> Reduced:
    """For a new program with the old one's variables first. Discrete choices leave it no multipliers."""

    def invert(solution: Solution) -> Solution:
        x = None if solution.x is None else solution.x[: old.width]
        return replace(solution, x=x, duals=None, reduced_costs=None)

    return Reduced(new, invert)
