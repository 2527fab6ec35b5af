"""What a part keeps from one solve for the next: its counterpart, and the rows and cuts that were needed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.lazy import DeferredRows, Separation
from pyomo_dro.counterparts import Rule
from pyomo_dro.problems import Problem

_MOST_BATCHES = 40  # of deferred rows. After that many, most of them served points that are long gone


@dataclass(eq=False)
class CutPool:
    """Cuts of one oracle, in its own numbering. They hold wherever its constraint does, whatever the other rows are."""

    cuts: Affine = field(default_factory=lambda: stack([]))


@dataclass(frozen=True, eq=False)
class PooledOracle:
    """An oracle with a pool, from which a loop of cuts starts and in which it leaves its active cuts."""

    separate: Callable[[np.ndarray, float], Separation]
    pool: CutPool

    def __call__(self, x: np.ndarray, accuracy: float) -> Separation:
        return self.separate(x, accuracy)


class CounterpartMemory:
    def __init__(self, rule: Rule, problem: Problem) -> None:
        self._rule, self._problem = rule, problem
        self._program: Program | None = None
        self._logs: list[_RowLog] = []
        self._pools: dict[int, CutPool] = {}
        self.levels: list[tuple[int, float]] = []  # the last of an exchange method: a cost's place and a theta

    def counterpart(self) -> Program:
        # An oracle adapts to the points that it has seen, so each solve gets new ones. They have no rows to build.
        if self._program is None or self._program.lazy or any(log.is_overgrown for log in self._logs):
            self._program = self._rule.counterpart(self._problem, deferring=True)
            self._logs = [_RowLog(rows) for rows in self._program.deferred]
        program = self._program.copy()
        program.lazy = [
            replace(rows, oracle=PooledOracle(rows.oracle, self._pools.setdefault(place, CutPool())))
            for place, rows in enumerate(program.lazy)
        ]
        program.deferred = [log.resume(program) for log in self._logs]
        return program


class _RowLog:
    """A source hands out each deferred row once. The log lets every copy of the counterpart have it."""

    def __init__(self, source: DeferredRows) -> None:
        self._source, self._batches, self._complete = source, list[Program](), False

    @property
    def is_overgrown(self) -> bool:
        return self._complete or len(self._batches) > _MOST_BATCHES

    def resume(self, program: Program) -> DeferredRows:
        """Add the rows that were handed out so far, and return a source of the others."""
        columns, taken = self._source.columns, len(self._batches)
        for batch in self._batches:
            program.embed(batch, columns)

        def extend(target: Program, x: np.ndarray | None) -> None:
            nonlocal taken
            batch = Program()
            batch.variables(len(columns))
            self._source.extend(batch, x)
            self._complete |= x is None
            self._batches += [batch] if batch.constraints else []
            for own in self._batches[taken:]:
                target.embed(own, np.arange(len(columns)))
            taken = len(self._batches)

        return DeferredRows(columns, extend)
