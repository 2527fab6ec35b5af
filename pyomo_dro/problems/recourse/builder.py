"""From the problems that share adaptive variables to one `Recourse`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_dro.ambiguity.divergence import centre_of, possible
from pyomo_dro.ambiguity.tree import is_finite
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.conic.cones import LINEAR_CONES
from pyomo_dro.conic.epigraphs import Epigraphs
from pyomo_dro.conic.formula import Formula
from pyomo_dro.conic.recognition import add_constraint
from pyomo_dro.errors import UnsupportedError, naming
from pyomo_dro.measures import Choquet
from pyomo_dro.problems.costs import RandomCost
from pyomo_dro.problems.functions import Composition, Data, Product
from pyomo_dro.problems.problem import ChanceProblem, Decisions, Problem, RiskProblem
from pyomo_dro.problems.recourse.template import Observation, Recourse
from pyomo_dro.problems.recourse.unseen import with_worst_unseen
from pyomo_dro.problems.robust import RobustBatch, RobustProblem
from pyomo_dro.problems.rows import CONSTANT, RandomRows
from pyomo_dro.problems.sparse_rows import SparseRows

Placed = tuple[Problem, np.ndarray]


def recourse_of(problems: Sequence[Placed], observations: Mapping[int, Observation]) -> Recourse:
    """Each problem comes with the model's column for each of its decisions. Some columns have `observations`."""
    return with_worst_unseen(_Builder(problems, observations).recourse())


class _Builder:
    def __init__(self, problems: Sequence[Placed], observations: Mapping[int, Observation]) -> None:
        self.problems = [problem for problem, _ in problems]
        used, firsts = np.unique(np.concatenate([own for _, own in problems]), return_index=True)
        is_later = np.array([column in observations for column in used.tolist()], dtype=bool)
        self.columns, self.later = used[~is_later], used[is_later]
        self.observations = tuple(observations[column] for column in self.later.tolist())
        self.ambiguity = self.observations[0].ambiguity
        # A product of the entries i and j is entry `size * (1 + i) + j`, until those in use are known.
        self.size = self.ambiguity.dimension
        # Any other function of the entries is one of the `data`, which follow the products.
        self.data: list[tuple[Data, np.ndarray]] = []
        leaves = sum(len(cost.leaves()) for problem in self.problems for cost in getattr(problem, "costs", ()))
        self.first_datum = self.size * (1 + self.size)
        self.dimension = self.first_datum + leaves
        for problem in self.problems:
            _require_plain(problem, self.observations[0])
        self.rows: list[tuple[SparseRows, np.ndarray, int, np.ndarray]] = []

        waits = [_wait(problem, np.isin(own, self.later)) for problem, own in problems]
        early, late = sum(int((~own).sum()) for own in waits), sum(int(own.sum()) for own in waits)
        first, places = len(self.columns) + early, np.zeros(len(used), dtype=np.int64)
        places[~is_later], places[is_later] = np.arange(len(self.columns)), first + np.arange(len(self.later))
        free = iter(range(len(self.columns), first)), iter(range(first + len(self.later), first + len(used) + late))
        self.places = [
            np.append(places[np.searchsorted(used, own)], [next(free[k]) for k in waiting.tolist()]).astype(np.int64)
            for (_, own), waiting in zip(problems, waits, strict=True)
        ]
        width = first + len(self.later) + late
        box = np.array([np.full(width, -np.inf), np.full(width, np.inf), np.zeros(width)])
        for problem, own in zip(self.problems, self.places, strict=True):
            known = problem.decisions
            box[:, own[: len(known)]] = known.lower, known.upper, known.integer
        self.program = Program()
        self.program.variables(width, "decisions", *box)
        self.decisions = self._defined(box, first, firsts[~is_later])

    def _defined(self, box: np.ndarray, first: int, sources: np.ndarray) -> Decisions:
        """The decisions of the first stage. A nonlinear term in later ones gets its rows in the program."""
        epigraphs, definitions, factors = Epigraphs(self.program, box[0], box[1]), list[Formula](), []
        for problem, places in zip(self.problems, self.places, strict=True):
            for k, formula in enumerate(own.renumbered(places) for own in problem.decisions.definitions):
                column, is_factor = int(places[len(problem.decisions) + k]), k in problem.decisions.factors
                if column < first:
                    factors += [len(definitions)] * is_factor
                    definitions.append(formula)
                    continue
                with naming(problem.name):
                    row = Formula(0.0, {column: -1.0}).add(formula)
                    add_constraint(epigraphs, row, 0.0 if is_factor else -np.inf, 0.0, problem.name)
        starts = np.cumsum([0] + [len(problem.decisions) for problem in self.problems])

        def name_of(j: int) -> str:
            k = int(np.searchsorted(starts, sources[j], side="right")) - 1
            return self.problems[k].decisions.name_of(int(sources[j] - starts[k]))

        lower, upper, integer = box[:, : len(self.columns)]
        return Decisions(lower, upper, integer > 0, name_of, tuple(definitions), tuple(factors))

    def recourse(self) -> Recourse:
        outputs, values = {}, {}
        for place, (problem, columns) in enumerate(zip(self.problems, self.places, strict=True)):
            if isinstance(problem, RobustProblem):
                plain = replace(problem.rows.renumbered(columns), dimension=self.dimension)
                members = problem.owners if isinstance(problem, RobustBatch) else 0
                self._require(plain, problem.equal, place, members)
                for cost in problem.costs:
                    self._require(self._cost(cost, problem.entries, columns), False, place)
            elif isinstance(problem, ChanceProblem):
                rows = [self._linear(own, problem.entries, columns) for own in problem.rows.each()]
                outputs[place] = SparseRows.stack([*rows, self._certain(problem.certain.renumbered(columns))])
                if isinstance(self.ambiguity, UncertaintySet):  # there any outcome can be certain
                    self._require(outputs.pop(place), False, place)
            else:
                assert isinstance(problem, RiskProblem)
                outputs[place] = SparseRows.stack([self._cost(own, problem.entries, columns) for own in problem.costs])
                values[place] = int(columns[problem.value_column])
        for run in self.program.constraints:
            if run.cone in LINEAR_CONES:
                self._require(self._certain(-run.rows), run.cone is Cone.ZERO)
        self.program.constraints = [run for run in self.program.constraints if run.cone not in LINEAR_CONES]
        self._require(self._certain(Affine.of([])), False)
        all_rows = SparseRows.stack([own[0] for own in self.rows])
        entries = np.concatenate([own.entries for own in (all_rows, *outputs.values())])
        products = np.unique(entries[(entries >= self.size) & (entries < self.first_datum)])
        added = np.append(products, self.first_datum + np.arange(len(self.data)))

        def packed(rows: SparseRows) -> SparseRows:
            own = np.where(rows.entries < self.size, rows.entries, self.size + np.searchsorted(added, rows.entries))
            return replace(rows, entries=own, dimension=self.size + len(added))

        return Recourse(
            problems=tuple(self.problems),
            value_columns=values,
            decisions=self.decisions,
            columns=self.columns,
            later=self.later,
            observations=self.observations,
            ambiguity=self.ambiguity,
            program=self.program,
            rows=packed(all_rows),
            equal=np.concatenate([equal for _, equal, _, _ in self.rows]),
            owners=np.concatenate([np.full(len(rows), owner) for rows, _, owner, _ in self.rows]),
            members=np.concatenate([members for _, _, _, members in self.rows]),
            outputs={place: packed(own) for place, own in outputs.items()},
            products=np.column_stack(np.divmod(products - self.size, self.size)),
            data=tuple(self.data),
        )

    def _require(
        self, rows: SparseRows, equal: np.ndarray | bool, owner: int = -1, members: np.ndarray | int = 0
    ) -> None:
        zeros = np.zeros(len(rows), dtype=np.int64)
        self.rows.append((rows, (zeros + equal) > 0, owner, zeros + members))

    def _certain(self, values: Affine) -> SparseRows:
        return SparseRows.certain(values, self.dimension)

    def _cost(self, cost: RandomCost, entries: np.ndarray, columns: np.ndarray) -> SparseRows:
        """A linear row that is at least the cost, and can equal it."""
        if isinstance(cost, Composition):
            rows = (self._cost(own, entries, columns) for own in cost.arguments)
            return self._certain(cost.bounds(list(map(self._named, rows, cost.is_affine)), self.program))
        if isinstance(cost, Product):
            row, zero = self._cost(cost.cost, entries, columns), np.zeros(1, dtype=np.int64)
            slope = self._named(row, cost.is_affine) if len(row.entries) else row.intercepts
            self.data.append((cost.data, entries))
            return SparseRows.collect(
                zero, zero + self.first_datum + len(self.data) - 1, slope, Affine.of(0.0), self.dimension
            )
        total = self._linear(cost.base, entries, columns)
        for group in cost.maxima:
            choices = SparseRows.stack([self._cost(choice, entries, columns) for choice in group])
            if len(group) == 1:
                owners, used = np.append(total.owners, choices.owners), np.append(total.entries, choices.entries)
                slopes, level = stack([total.slopes, choices.slopes]), total.intercepts + choices.intercepts
                total = SparseRows.collect(owners, used, slopes, level, self.dimension)
                continue
            largest = self.program.variables(1, "largest")
            self._require(choices.shifted(-largest), False)
            total = total.shifted(largest)
        return total

    def _named(self, row: SparseRows, is_exact: bool) -> Affine:
        """A variable that equals the row, or that is at least the row."""
        unit = stack([row.slopes, row.intercepts]).magnitude()
        value = self.program.variables(1, "root" if is_exact else "largest")
        self._require(row.scaled(1 / unit).shifted(-value), is_exact)
        return value * unit

    def _linear(self, row: RandomRows, entries: np.ndarray, columns: np.ndarray) -> SparseRows:
        """The same for one row, which may be curved."""
        slopes, intercept = [row.slopes.renumbered(columns)], row.intercepts.renumbered(columns)
        places = [entries[: row.dimension]]
        if (curvature := row.curvature(0)) is not None:
            for j, matrix in curvature.matrices.items():
                left, right = np.nonzero(matrix)
                places.append(self.size * (1 + entries[left]) + entries[right])
                slopes.append((Affine.of(1.0) if j == CONSTANT else Affine.variables(columns[j])) * matrix[left, right])
            if curvature.squares is not None:
                roots = SparseRows.stack([self._linear(own, entries, columns) for own in curvature.squares.each()])
                values, bound = self.program.variables(len(roots), "root"), self.program.variables(1, "square")
                unit = stack([roots.slopes, roots.intercepts]).magnitude()
                self._require(roots.scaled(1 / unit).shifted(-values), True)
                self.program.rotated(bound, 1.0, values, "squares")
                intercept = intercept + bound * unit**2
        used = np.concatenate(places)
        return SparseRows.collect(np.zeros(len(used), dtype=np.int64), used, stack(slopes), intercept, self.dimension)


def _require_plain(problem: Problem, observation: Observation) -> None:
    known, name = observation.ambiguity, observation.name
    if problem.entries.max(initial=-1) >= known.dimension:
        raise UnsupportedError(
            f"'{problem.name}' holds '{name}', which has policy='full', beside a piecewise or lifted rule. Give them "
            "the same policy, or make the other affine."
        )
    if is_finite(known) and isinstance(problem.measure, Choquet) and len(possible(known)) < len(centre_of(known)):
        raise UnsupportedError(
            f"The capacity of '{problem.name}' weighs scenarios of probability 0, for which '{name}' takes no "
            "decision. Leave the probabilities out: a capacity replaces them."
        )


def _wait(problem: Problem, is_later: np.ndarray) -> np.ndarray:
    """For each of a problem's definitions, whether it holds an adaptive variable."""
    return np.array([is_later[list(own.symbols())].any() for own in problem.decisions.definitions], dtype=bool)


def sharing(problems: Sequence[Placed], observations: Mapping[int, Observation]) -> list[list[int]]:
    """The places of the problems that hold adaptive variables, in groups that have none of those in common."""
    later = np.fromiter(observations, np.int64, len(observations))
    held = [columns[np.isin(columns, later)] for _, columns in problems]
    if not (places := [k for k, own in enumerate(held) if len(own)]):
        return []
    owners, columns = np.repeat(np.arange(len(places)), [len(held[k]) for k in places]), np.concatenate(held)
    size = len(places) + int(columns.max()) + 1
    links = sparse.csr_array((np.ones(len(owners)), (owners, len(places) + columns)), shape=(size, size))
    groups: dict[int, list[int]] = {}
    for place, label in zip(places, connected_components(links, directed=False)[1].tolist(), strict=False):
        groups.setdefault(label, []).append(place)
    return list(groups.values())
