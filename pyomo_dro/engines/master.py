"""A program that is solved again and again as cuts are added."""

from pyomo_dro.conic import Affine, Program
from pyomo_dro.engines.base import Engine, Settings, Solution


class Master:
    """A session that starts with some cuts. The last of a solution's duals are those of all the cuts, in order."""

    def __init__(self, engine: Engine, program: Program, cuts: Affine, settings: Settings) -> None:
        self.engine, self.program, self.settings = engine, program, settings
        self._session = engine.open(program, settings)
        self.add(cuts)

    def with_cuts(self) -> Program:
        return self._session.with_cuts()

    def add(self, cuts: Affine) -> None:
        self._session.add_rows(cuts)

    def solve(self) -> Solution:
        return self._session.solve()
