"""A copy of a `Recourse` for each of some outcomes, as rows of one program."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.tree import Tree
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.problems.recourse.template import Recourse
from pyomo_dro.problems.sparse_rows import SparseRows


class Copies:
    """The later variables at the nodes of a tree. Column j at node k is the `program`'s column `starts[j] + k`.

    The program's first group holds the decisions of the first stage and then the adaptive variables' nodes. It has the
    rows that define the other variables, but not those of the problems.
    """

    def __init__(self, stage: Recourse, tree: Tree) -> None:
        self.stage, self.tree, self.points = stage, tree, stage.extended(tree.points)
        template, known, adaptive = stage.program, len(stage.decisions), len(stage.later)
        everything = tuple(range(stage.ambiguity.dimension))
        auxiliaries = template.width - stage.first - adaptive
        seen = [()] * stage.first + [own.seen for own in stage.observations] + [everything] * auxiliaries
        self._histories = list(dict.fromkeys([(), *seen]))
        numbers = {history: k for k, history in enumerate(self._histories)}
        self._stages = np.array([numbers[own] for own in seen], dtype=np.int64)
        self._nodes = np.array([tree.nodes(history).of for history in self._histories])
        self.counts = (self._nodes.max(axis=1) + 1)[self._stages]

        shared = np.append(np.arange(known), stage.first + np.arange(adaptive))
        order = np.concatenate([shared, np.arange(known, stage.first), np.arange(stage.first + adaptive, len(seen))])
        self.starts = np.zeros(len(seen), dtype=np.int64)
        self.starts[order] = np.cumsum(self.counts[order]) - self.counts[order]
        self.program, box = Program(), (template.lower, template.upper, template.integer)
        for name, own in (("decisions", shared), ("term", order[len(shared) :])):
            self.program.variables(self.counts[own].sum(), name, *(end[own].repeat(self.counts[own]) for end in box))
        self._define()

    def _define(self) -> None:
        stage, program = self.stage, self.program
        if stage.decisions.definitions:
            now = stage.decisions.program(stage.name)
            now.groups = [now.groups[0], *now.groups[2:]]  # we have the variables of the terms already
            program.embed(now, self.starts[: stage.first])
        template, scenarios = stage.program, np.arange(len(self.tree))
        if not stage.is_linear:
            scenarios = self.tree.nodes(tuple(range(stage.ambiguity.dimension))).firsts
        for run in template.constraints:
            program.add(replace(run, rows=self._copied(run.rows, scenarios)))
        for scenario in scenarios if template.nonlinear or template.sos_constraints else ():
            columns = self.columns(np.arange(template.width), np.array([scenario]))[0]
            program.nonlinear += [replace(own, formula=own.formula.renumbered(columns)) for own in template.nonlinear]
            program.sos_constraints += [replace(own, columns=columns[own.columns]) for own in template.sos_constraints]
        self.require(np.flatnonzero(stage.owners < 0), "auxiliary")

    def require(self, chosen: np.ndarray, name: str) -> None:
        """Add these of the rows, in every outcome."""
        rows, sources = self.distinct(chosen)
        equal = self.stage.equal[sources]
        if equal.any():
            self.program.zero(rows[equal], name)
        if not equal.all():
            self.program.nonnegative(-rows[~equal], name)

    def columns(self, of: np.ndarray, scenarios: np.ndarray) -> np.ndarray:
        """For these columns of the template, with a row for each scenario."""
        return self.starts[of] + self._nodes[:, scenarios].T[:, self._stages[of]]

    def each(self, rows: SparseRows, scenarios: np.ndarray | None = None) -> Affine:
        """All the rows in the first scenario, then all in the second, and so on."""
        scenarios = np.arange(len(self.tree)) if scenarios is None else scenarios
        total = self._copied(rows.intercepts, scenarios)
        if not len(rows.owners):
            return total
        sloping = self._copied(rows.slopes, scenarios) * self.points[np.ix_(scenarios, rows.entries)].ravel()
        return total + sloping.scatter(
            (np.arange(len(scenarios))[:, None] * len(rows) + rows.owners).ravel(), len(total)
        )

    def distinct(self, chosen: np.ndarray) -> tuple[Affine, np.ndarray]:
        """These of the rows, once for each history of all that they hold, and the row that each is a copy of."""
        if not len(chosen):
            return Affine.of([]), chosen
        rows, parts, sources = self.stage.rows[chosen], [], []
        patterns, which = np.unique(self._depends(rows), axis=0, return_inverse=True)
        for k, pattern in enumerate(patterns):
            own = np.flatnonzero(which.ravel() == k)
            scenarios = self.tree.nodes(tuple(self.stage.entries_behind(np.flatnonzero(pattern)).tolist())).firsts
            parts.append(self.each(rows[own], scenarios))
            sources.append(np.tile(chosen[own], len(scenarios)))
        return stack(parts), np.concatenate(sources)

    def _depends(self, rows: SparseRows) -> np.ndarray:
        """For each row and entry, whether the row holds that entry, or a variable that sees it."""
        owners = np.append(rows.intercepts.rows, rows.owners[rows.slopes.rows])
        stages = self._stages[np.append(rows.intercepts.columns, rows.slopes.columns)]
        holds = sparse.csr_array((np.ones(len(owners)), (owners, stages)), shape=(len(rows), len(self._histories)))
        sees = np.zeros((len(self._histories), rows.dimension))
        for k, history in enumerate(self._histories):
            sees[k, list(history)] = 1
        found = holds @ sees > 0
        found[rows.owners, rows.entries] = True
        return found

    def _copied(self, vector: Affine, scenarios: np.ndarray) -> Affine:
        copies = vector.tile(len(scenarios))
        return Affine(copies.rows, self.columns(vector.columns, scenarios).ravel(), copies.values, copies.constant)
