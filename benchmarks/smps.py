"""Two-stage test problems in the SMPS format, with independent discrete right-hand sides.

They are from the collection of Linderoth, Shapiro and Wright, "The Empirical Behavior of Sampling Methods for
Stochastic Programming". They are no part of this project: a folder with them may lie beside the checkout.
"""

from dataclasses import dataclass, replace
from functools import cache, reduce
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import pyomo_dro as dro

FOLDER = Path(__file__).parents[2] / "shared" / "data" / "smps"


@dataclass(frozen=True)
class TwoStage:
    """Minimise `costs @ x` with `matrix @ x` within `sides` and x within `bounds`, each a pair of vectors.

    The first stage has `columns` variables and `rows` rows. `laws` has the values and probabilities of the random rows.
    """

    costs: np.ndarray
    matrix: sparse.csr_array
    sides: np.ndarray
    bounds: np.ndarray
    columns: int
    rows: int
    laws: dict[int, np.ndarray]

    def sample(self, size: int, seed: int = 0) -> np.ndarray:
        generator = np.random.default_rng(seed)
        return np.column_stack([generator.choice(values, size, p=p / p.sum()) for values, p in self.laws.values()])

    def everything(self) -> tuple[np.ndarray, np.ndarray]:
        """All scenarios, and their probabilities."""
        values, probabilities = zip(*self.laws.values(), strict=True)
        grid = np.column_stack([own.ravel() for own in np.meshgrid(*values, indexing="ij")])
        return grid, reduce(np.multiply.outer, probabilities).ravel()

    def capped(self, cap: float) -> "TwoStage":
        """With a first row that limits the sum of the first two variables."""
        row = sparse.csr_array(([1.0, 1.0], ([0, 0], [0, 1])), (1, self.matrix.shape[1]))
        return replace(
            self,
            matrix=sparse.vstack([row, self.matrix], "csr"),
            sides=np.column_stack([[-np.inf, cap], self.sides]),
            rows=self.rows + 1,
            laws={place + 1: law for place, law in self.laws.items()},
        )

    def model(self, ambiguity: object, measure: object) -> pyo.ConcreteModel:
        m, (height, width) = pyo.ConcreteModel(), self.matrix.shape
        ends = dict(enumerate(map(tuple, np.where(np.isinf(self.bounds), None, self.bounds).T)))
        m.side = dro.RandomParam(list(self.laws), ambiguity=ambiguity)
        m.now = pyo.Var(range(self.columns), bounds=lambda _, j: ends[j])
        m.later = dro.AdaptiveVar(range(self.columns, width), depends_on=m.side, bounds=lambda _, j: ends[j])
        x, rows = [*m.now.values(), *m.later.values()], self.matrix.tolil()

        def relation(_: pyo.ConcreteModel, i: int) -> object:
            if not rows.rows[i]:
                return pyo.Constraint.Skip
            total = pyo.quicksum(float(a) * x[j] for j, a in zip(rows.rows[i], rows.data[i], strict=True))
            low, high = (m.side[i] if i in self.laws else float(end) for end in self.sides[:, i])
            has_low, has_high = np.isfinite(self.sides[:, i])
            return total == low if has_low and has_high else total >= low if has_low else total <= high

        m.certain = pyo.Constraint(range(self.rows), rule=relation)
        m.always = dro.RobustConstraint(range(self.rows, height), rule=relation)
        cost = pyo.quicksum(float(self.costs[j]) * x[j] for j in np.flatnonzero(self.costs))
        m.cost = dro.RiskObjective(cost=cost, measure=measure)
        return m

    def extensive(self, samples: np.ndarray, method: str) -> float:
        """The least mean cost, from arrays straight to HiGHS's "simplex" or "ipm"."""
        size, (rows, columns), matrix = len(samples), (self.rows, self.columns), self.matrix
        blocks = [
            [matrix[:rows, :columns], None],
            [sparse.vstack([matrix[rows:, :columns]] * size), sparse.kron(sparse.eye(size), matrix[rows:, columns:])],
        ]
        whole, sides = sparse.csr_array(sparse.block_array(blocks)), np.tile(self.sides[:, None, :], (1, size, 1))
        random = list(self.laws)
        sides[:, :, random] = np.where(np.isfinite(sides[:, :, random]), samples, sides[:, :, random])
        highs = highspy.Highs()
        for name, value in {"output_flag": False, "solver": method, "run_crossover": "choose"}.items():
            highs.setOptionValue(name, value)
        highs.passModel(
            *(whole.shape[1], whole.shape[0], whole.nnz, int(highspy.MatrixFormat.kRowwise), 1, 0.0),
            np.append(self.costs[:columns], np.tile(self.costs[columns:] / size, size)),
            *(np.append(end[:columns], np.tile(end[columns:], size)) for end in self.bounds),
            *(np.append(end[0, :rows], end[:, rows:]) for end in sides),
            *(whole.indptr, whole.indices, whole.data, np.zeros(whole.shape[1], dtype=np.int32)),
        )
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS ended with {status.name}")
        return highs.getObjectiveValue()


def _records(path: Path) -> list[list[str]]:
    """Headings and comments start in the first column, and data does not."""
    return [line.split() for line in path.read_text().splitlines() if line[:1].isspace() and line.strip()]


@cache
def read(name: str) -> TwoStage:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(FOLDER / f"{name}.mps"))
    core, (column, row, _) = highs.getLp(), _records(FOLDER / f"{name}.tim")[1]
    names, stored, laws = list(core.row_names_), core.a_matrix_, dict[int, list[tuple[float, float]]]()
    for _, target, value, *_, probability in _records(FOLDER / f"{name}.sto"):
        laws.setdefault(names.index(target), []).append((float(value), float(probability)))
    return TwoStage(
        np.array(core.col_cost_),
        sparse.csr_array(sparse.csc_array((stored.value_, stored.index_, stored.start_), (len(names), core.num_col_))),
        np.array([core.row_lower_, core.row_upper_]),
        np.array([core.col_lower_, core.col_upper_]),
        list(core.col_names_).index(column),
        names.index(row),
        {place: np.array(own).T for place, own in laws.items()},
    )
