"""What must hold, and what it costs, in any one outcome."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.sampling import Sampling
from pyomo_dro.conic import Affine, Program
from pyomo_dro.measures import VaR
from pyomo_dro.problems.functions import Data
from pyomo_dro.problems.problem import Decisions, Problem, RiskProblem
from pyomo_dro.problems.rows import RandomRows
from pyomo_dro.problems.sparse_rows import SparseRows
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING

SAMPLING_OPTIONS = "samples", "seed"
AUTOMATIC = "auto", "sampling"  # methods that leave the choice open, once the draws are made
ON_DRAWS = (
    "The later decisions meet their constraints in the draws, and perhaps not in rarer outcomes: evaluate() tests "
    "them on fresh ones."
)


class Observation(NamedTuple):
    """The variable `name` may be any function of the entries `seen` of a random vector with this `ambiguity`.

    With a `sampling`, that set is made of draws, which stand for a known distribution.
    """

    name: str
    ambiguity: Any
    seen: tuple[int, ...]
    options: Mapping[str, Any]
    sampling: Sampling | None = None


class CommonCost(NamedTuple):
    """Cost k of the problem in some place is `factors[place][k]` times `row`, plus terms that are decided now."""

    row: SparseRows
    factors: dict[int, np.ndarray]


@dataclass(frozen=True, eq=False)
class Recourse:
    """Some `problems` that share adaptive variables, with every maximum and square given a variable of its own.

    The first `first` columns are decided now: the `decisions`, which are the model's `columns`, and their definitions.
    Then come the adaptive variables, which are the model's columns `later`, and then auxiliaries that see everything.
    `program` has all those columns, and the rows that are neither linear nor random.

    The `rows` are at most 0, or 0 where `equal`. `owners` has the place of each row's problem, or -1 for the row of an
    auxiliary, and `members` its member in a batch. `outputs` has the costs of each risk and the rows of each chance
    constraint, by place. All count the entries of the random vector, followed by the `products` of pairs of them,
    and by other `data`: functions of the entries that each is paired with.
    """

    problems: tuple[Problem, ...]
    value_columns: dict[int, int]
    decisions: Decisions
    columns: np.ndarray
    later: np.ndarray
    observations: tuple[Observation, ...]
    ambiguity: Any
    program: Program
    rows: SparseRows
    equal: np.ndarray
    owners: np.ndarray
    members: np.ndarray
    outputs: dict[int, SparseRows]
    products: np.ndarray
    data: tuple[tuple[Data, np.ndarray], ...] = ()

    @property
    def first(self) -> int:
        return len(self.decisions) + len(self.decisions.definitions)

    @property
    def name(self) -> str:
        return self.observations[0].name

    @property
    def sampling(self) -> Sampling | None:
        return self.observations[0].sampling

    def sampled(self, sampling: Sampling | None, draws: Any = None) -> "Recourse":
        """On other draws, or on the same set."""
        draws = self.ambiguity if draws is None else draws
        observations = tuple(own._replace(ambiguity=draws, sampling=sampling) for own in self.observations)
        return replace(self, ambiguity=draws, observations=observations)

    @property
    def risks(self) -> dict[int, RiskProblem]:
        return {place: own for place, own in enumerate(self.problems) if isinstance(own, RiskProblem)}

    @property
    def is_linear(self) -> bool:
        return not (self.program.constraints or self.program.nonlinear or self.program.sos_constraints)

    @property
    def is_continuous(self) -> bool:
        return not self.program.integer[self.first :].any()

    @property
    def is_convex(self) -> bool:
        """Whether the later decisions take no search: they have no integers, chance constraint or nonconvex measure."""
        is_convex = all(own.measure.is_convex and not isinstance(own.measure, VaR) for own in self.risks.values())
        return is_convex and not self.program.nonlinear and self.is_continuous and len(self.risks) == len(self.outputs)

    @cached_property
    def is_fixed(self) -> bool:
        """Whether no random entry multiplies a variable that is decided later."""
        return all((own.slopes.columns < self.first).all() for own in (self.rows, *self.outputs.values()))

    def extended(self, points: np.ndarray) -> np.ndarray:
        """The points, followed by the functions of their entries that the rows use."""
        if not len(self.products) and not self.data:
            return points
        data = (own.values(points[:, entries]) for own, entries in self.data)
        return np.column_stack([points, points[:, self.products[:, 0]] * points[:, self.products[:, 1]], *data])

    def entries_behind(self, entries: np.ndarray) -> np.ndarray:
        """These entries, with each function replaced by the entries that it holds."""
        size = self.ambiguity.dimension
        behind = [*self.products, *(own[RandomRows.stack(data.rows).used_entries()] for data, own in self.data)]
        return np.unique(
            np.concatenate([entries[entries < size], *(behind[k - size] for k in entries[entries >= size])])
        )

    @cached_property
    def relevant(self) -> tuple[int, ...]:
        """The entries on which the best later decisions can depend."""
        in_costs = (
            own.entries[own.slopes.rows[own.slopes.columns >= self.first]] if place in self.risks else own.entries
            for place, own in self.outputs.items()
        )
        return tuple(self.entries_behind(np.concatenate([self.rows.entries, *in_costs])).tolist())

    @cached_property
    def is_last(self) -> np.ndarray:
        """For each adaptive variable, whether it sees all that is relevant."""
        sees_all = {seen: set(seen).issuperset(self.relevant) for seen in {own.seen for own in self.observations}}
        return np.array([sees_all[own.seen] for own in self.observations], dtype=bool)

    @property
    def has_two_stages(self) -> bool:
        return bool(self.is_last.all())

    def split(self, rows: SparseRows) -> tuple[SparseRows, SparseRows]:
        """The terms that are decided now, with the constants, and the others."""
        return _terms(rows, self.first, False), _terms(rows, self.first, True)

    def _later_costs(self, places: Iterable[int]) -> SparseRows:
        """The later terms of these risks' costs, and then a row of zeros."""
        empty = SparseRows.certain(Affine.of(0.0), self.rows.dimension)
        return SparseRows.stack([*(self.split(self.outputs[place])[1] for place in places), empty])

    def later_total(self, places: Iterable[int]) -> SparseRows:
        """The sum of those, as one row."""
        own = self._later_costs(places)
        return SparseRows.collect(0 * own.owners, own.entries, own.slopes, own.intercepts.sum(), own.dimension)

    @cached_property
    def common_cost(self) -> CommonCost | None:
        """The one cost that the later decisions of each outcome minimise.

        It is None where outcomes must be traded against each other: under a chance constraint, or if costs differ.
        """
        if self.outputs.keys() != self.risks.keys():
            return None
        costs = self._later_costs(self.outputs)
        table = _coefficients(costs, self.program.width)
        leader = int(np.abs(table).sum(axis=1).argmax())
        factors = table @ table[leader] / (table[leader] @ table[leader] or 1.0)
        misfit = np.abs(table - np.outer(factors, table[leader]))
        if (factors < 0).any() or (misfit > ACCUMULATED_ROUNDING * np.abs(table)).any():
            return None
        ends = np.cumsum([len(own) for own in self.outputs.values()], dtype=int)
        return CommonCost(costs[leader], dict(zip(self.outputs, np.split(factors, ends), strict=False)))

    @property
    def is_separable(self) -> bool:
        """Whether, once the first stage is decided, each outcome is a problem of its own."""
        return self.has_two_stages and self.common_cost is not None

    @property
    def is_family(self) -> bool:
        """Whether those problems are linear programs, which are quick to solve for many outcomes."""
        return self.is_separable and self.is_linear and self.is_continuous


def _terms(rows: SparseRows, first: int, later: bool) -> SparseRows:
    def part(vector: Affine) -> Affine:
        kept = (vector.columns >= first) == later
        return Affine(vector.rows[kept], vector.columns[kept], vector.values[kept], vector.constant * (not later))

    slopes = part(rows.slopes)
    used = np.union1d(slopes.rows, np.flatnonzero(slopes.constant))
    owners, entries = rows.owners[used], rows.entries[used]
    return replace(rows, owners=owners, entries=entries, slopes=slopes[used], intercepts=part(rows.intercepts))


def _coefficients(rows: SparseRows, width: int) -> np.ndarray:
    """A column for each pair of a variable and an entry, or none, that occurs."""
    slopes, intercepts = rows.slopes, rows.intercepts
    keys = np.append(intercepts.columns, (rows.entries[slopes.rows] + 1) * width + slopes.columns)
    used, places = np.unique(keys, return_inverse=True)
    owners, values = np.append(intercepts.rows, rows.owners[slopes.rows]), np.append(intercepts.values, slopes.values)
    return sparse.csr_array((values, (owners, places)), shape=(len(rows), len(used))).toarray()
