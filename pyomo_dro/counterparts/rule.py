"""What a rule declares and does."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, ClassVar

import numpy as np

from pyomo_dro.ambiguity import Scenarios
from pyomo_dro.conic import Affine, Cone, Program
from pyomo_dro.counterparts import ranks
from pyomo_dro.errors import naming
from pyomo_dro.measures import Choquet
from pyomo_dro.problems import ChanceBatch, ChanceProblem, Problem


class Guarantee(StrEnum):
    """How a counterpart's solutions relate to the stated problem's, from the strongest to the weakest."""

    EXACT = "exact"
    SAFE = "safe"
    LOCAL = "local"
    CONFIDENT = "safe with confidence"
    ESTIMATE = "estimate"
    RELAXATION = "relaxation"

    @property
    def weakness(self) -> int:
        return list(Guarantee).index(self)

    @property
    def meaning(self) -> str:
        return _MEANINGS[self]


_MEANINGS = {
    Guarantee.EXACT: "it has the same solutions as the stated problem",
    Guarantee.SAFE: "its solutions are feasible for the stated problem, but may be conservative",
    Guarantee.LOCAL: "its solutions are feasible for the stated problem, and better ones may exist",
    Guarantee.CONFIDENT: "its solutions are feasible for the stated problem unless its random sample was unlucky",
    Guarantee.ESTIMATE: "it solves an approximation, such as a sample, whose error is estimated and not bounded",
    Guarantee.RELAXATION: "UNSAFE, it gives a bound on the optimum, and its solutions may violate the stated problem",
}


class TooLarge(str):
    """An obstacle that is a matter of size."""


@dataclass(frozen=True, eq=False)
class BatchCounterpart:
    """The counterparts of a batch's members, in a program that has no variables but the batch's decisions.

    `members[key]` holds the member that each cone of a run belongs to, in rising order. Adding an amount to the row
    of member k adds `weights[k]` times it to the first row of each of its cones, which gives the member's price.
    """

    program: Program
    members: list[np.ndarray]
    weights: np.ndarray

    def cone_by_cone(self) -> Program:
        """The program with a run for each cone, in which form presolve can strengthen those in binary variables."""
        program = self.program.copy()
        runs = [replace(run, rows=run.rows[:]) for run in program.constraints]
        program.constraints = [
            replace(run, rows=run.rows.span(first, run.size))
            for run in runs
            for first in range(0, len(run.rows), run.size)
        ]
        return program

    def outline(self, k: int, member: Problem) -> Program:
        """A program with the variables and the cones of one member, but without their numbers."""
        program = member.decisions.program(member.name)
        for run, owners in zip(self.program.constraints, self.members, strict=True):
            count = int(np.diff(np.searchsorted(owners, [k, k + 1]))[0])
            program.add(replace(run, rows=Affine.of(np.zeros(count * run.size))))
        return program


class Rule:
    """Rewrites one kind of problem as a conic program. Subclass it, and decorate the class with `register_rule`.

    Its docstring states the problem that it takes. Where a method takes `Any`, a subclass narrows that to the kind of
    problem or set that it serves. `dro.check_rule` tests a rule against the definition.
    """

    method: ClassVar[str]
    measures: ClassVar[tuple[type, ...]]
    sets: ClassVar[tuple[type, ...]]
    guarantee: ClassVar[Guarantee]
    cones: ClassVar[tuple[Cone, ...]] = ()
    """The cones that it may emit, beyond linear rows."""
    adds_integers: ClassVar[bool] = False
    """Whether it may emit integer variables. Saying so spares it the work for a price that will not exist."""
    source: ClassVar[str] = ""
    result: ClassVar[str] = ""
    """The counterpart in a sentence, for `explain`. Without one, that shows the docstring."""
    latex: ClassVar[str] = ""
    """The counterpart as a formula."""
    symbols: ClassVar[Mapping[str, str]] = {}
    """What the symbols of its own in those two mean, by their LaTeX."""
    rank: ClassVar[int] = ranks.USUAL
    """Among rules with the same guarantee, `auto` takes the lowest."""
    iterative: ClassVar[bool] = False
    """Whether it needs the `dro` solver, having no finite form to write down."""
    options: ClassVar[Mapping[str, Any]] = {}
    """The options that it reads, with their defaults."""

    takes_batches: ClassVar[bool] = False
    """Whether it has a `batch_counterpart`, and its obstacles are those of the least and of the largest alpha.

    That is not inherited, since a subclass may build something else.
    """

    def accepts(self, problem: Any) -> bool:
        return isinstance(problem.measure, self.measures) and self.serves(problem.ambiguity)

    def serves(self, ambiguity: Any) -> bool:
        return isinstance(ambiguity, self.sets)

    def sets_for(self, measure: type) -> tuple[type, ...]:
        """The sets on which it takes this kind of measure, for messages."""
        if not issubclass(measure, self.measures):
            return ()
        return (Scenarios,) if issubclass(measure, Choquet) and Scenarios in self.sets else self.sets

    def obstacle(self, problem: Any) -> str | None:
        """Why the rule cannot serve a problem of a kind that it accepts. It must answer without building anything."""
        return None

    def method_for(self, problem: Any) -> str:
        """The name of the method in the results and in `explain`."""
        return self.method

    def guarantee_for(self, problem: Any) -> Guarantee:
        loose = self.guarantee is Guarantee.EXACT and not getattr(problem.ambiguity, "is_exact", True)
        return Guarantee.SAFE if loose else self.guarantee

    def is_automatic(self, problem: Any) -> bool:
        """Whether `auto` may pick it."""
        return self.guarantee is not Guarantee.RELAXATION

    def remark(self, problem: Any) -> str:
        """A sentence for the results and for `explain`."""
        return getattr(problem.ambiguity, "caveat", "")

    def constants(self, problem: Any) -> dict[str, float]:
        """The values of the symbols in `latex` that the problem does not state itself."""
        return {}

    def rank_for(self, problem: Any) -> int:
        return self.rank

    def option(self, problem: Problem, name: str) -> Any:
        return problem.options.get(name, self.options[name])

    def build(self, problem: Any, program: Program) -> None:
        """Add the counterpart to a program that holds the problem's decisions."""
        raise NotImplementedError

    def batch_counterpart(self, batch: ChanceBatch) -> BatchCounterpart:
        raise NotImplementedError

    def counterpart(self, problem: Problem, deferring: bool = False) -> Program:
        """A program whose first variables are the problem's decisions. Only `deferring` leaves rows for later."""
        if isinstance(problem, ChanceBatch):
            built = self.batch_counterpart(problem)
            return built.cone_by_cone() if problem.decisions.integer.any() else built.program
        with naming(problem.name):
            program = problem.decisions.program(problem.name)
            if isinstance(problem, ChanceProblem) and len(problem.certain):
                program.nonnegative(-problem.certain, "certain")
            self.build(problem, program)
            if not deferring:
                program.extend()
            return program

    def __repr__(self) -> str:
        measures, sets = ("/".join(kind.__name__ for kind in kinds) for kinds in (self.measures, self.sets))
        return f"<rule {self.method!r}: {measures} on {sets}, {self.guarantee}>"
