"""A program that is solved again and again as cuts are added."""

from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.engines.base import Engine, Settings, Solution
from pyomo_dro.engines.highs import HighsEngine, HighsModel
from pyomo_dro.engines.status import Status


class Master:
    """The last of a solution's duals are those of all the cuts, in order. HiGHS keeps its model and basis."""

    def __init__(self, engine: Engine, program: Program, cuts: Affine, settings: Settings) -> None:
        self.engine, self.program, self.settings, self._cuts = engine, program, settings, [cuts]
        engine.require(program)
        self._model = HighsModel(self.with_cuts(), settings) if isinstance(engine, HighsEngine) else None

    def with_cuts(self) -> Program:
        program = self.program.copy()
        program.nonnegative(stack(self._cuts), "cuts")
        return program

    def add(self, cuts: Affine) -> None:
        self._cuts.append(cuts)
        if self._model is not None:
            self._model.extend(cuts)

    def solve(self) -> Solution:
        if self._model is not None and not self.settings.deadline.exhausted:
            solution = self._model.solve()
            if solution.status not in (Status.FAILED, Status.INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED):
                return solution
            # The units were fitted to the first cuts. Fit them again before believing this.
            self._model = HighsModel(self.with_cuts(), self.settings)
        return self.engine.solve(self.with_cuts(), self.settings)
