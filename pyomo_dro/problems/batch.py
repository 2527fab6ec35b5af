"""Many chance constraints of one structure, which are read, planned, built and checked together."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_dro.conic import Affine
from pyomo_dro.measures import Chance
from pyomo_dro.problems.problem import ChanceProblem, Decisions, Problem
from pyomo_dro.problems.rows import RandomRows


@dataclass(frozen=True, eq=False, kw_only=True)
class ChanceBatch(Problem):
    """Member k is the affine row `rows[k]` in the random entries `entries[k]`, with the risk level `alphas[k]`.

    All use equally many entries of one set, which is both `whole` and `ambiguity`. `decisions` are those of all the
    members. `name` and `measure` are the first member's.
    """

    rows: RandomRows
    alphas: np.ndarray
    name_of: Callable[[int], str]

    def __len__(self) -> int:
        return len(self.alphas)

    @cached_property
    def marginals(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct rows of `entries`, and which of them each member uses."""
        distinct, which = np.unique(self.entries, axis=0, return_inverse=True)
        return distinct, which.ravel()

    @cached_property
    def nonzero_count(self) -> int:
        """The pairs of a member and a variable in it."""
        slopes, intercepts = self.rows.slopes, self.rows.intercepts
        owners = np.append(slopes.rows // self.rows.dimension, intercepts.rows)
        return len(np.unique(owners * len(self.decisions) + np.append(slopes.columns, intercepts.columns)))

    def member(self, k: int) -> tuple[ChanceProblem, np.ndarray]:
        """One member as a problem of its own, and the places of its decisions among ours."""
        size, all_of = self.rows.dimension, self.decisions
        slopes, intercept = self._sorted[0].span(k * size, size), self._sorted[1].span(k, 1)
        used, places = np.unique(np.append(slopes.columns, intercept.columns), return_inverse=True)
        slopes.columns, intercept.columns = np.split(places, [len(slopes.columns)])
        problem = ChanceProblem(
            name=self.name_of(k),
            measure=Chance(float(self.alphas[k])),
            decisions=Decisions(
                all_of.lower[used], all_of.upper[used], all_of.integer[used], lambda j: all_of.name_of(used[j])
            ),
            whole=self.whole,
            ambiguity=self.whole.marginal(self.entries[k]),
            entries=self.entries[k],
            method=self.method,
            options=self.options,
            rows=RandomRows(slopes, intercept),
            certain=Affine.of([]),
        )
        return problem, used

    def with_shifts(self) -> "ChanceBatch":
        """With one new last decision for each member, added to its row. See `ChanceProblem.with_shift`."""
        first = len(self.decisions)
        decisions = replace(self.decisions.inserted(first, len(self), 0.0, 0.0)[0], shifts=len(self))
        return replace(
            self, decisions=decisions, rows=self.rows.shifted(Affine.variables(first + np.arange(len(self))))
        )

    @cached_property
    def _sorted(self) -> tuple[Affine, Affine]:
        """The slopes and the intercepts with their terms in the order of the rows."""
        return self.rows.slopes[:], self.rows.intercepts[:]
