"""The worst point of an uncertainty set, found by maximising over the set itself."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.base import far_origin
from pyomo_dro.ambiguity.uncertainty import UncertaintySet
from pyomo_dro.conic import Affine
from pyomo_dro.inputs.scalars import number
from pyomo_dro.measures import RDU, Chance, EVaR, VaR, WorstCase
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.problems import ChanceProblem, RandomCost, RiskProblem
from pyomo_dro.problems.robust import RobustBatch, RobustProblem, as_robust, on_support
from pyomo_dro.problems.sparse_rows import SparseRows
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING, FEASIBILITY, SOLVER_ZERO, TIGHT
from pyomo_dro.worst_case.deadline import is_checking
from pyomo_dro.worst_case.evaluation import (
    BatchEvaluation,
    Distribution,
    Evaluation,
    evaluator,
    register_kind,
    risk_evaluator,
)
from pyomo_dro.worst_case.largest_cost import MOST_PIECES, CostSearch
from pyomo_dro.worst_case.scenario_risk import tolerant_losses

_LEAST_LEVEL = 1e-2  # variables that are all smaller are solved to the tolerance of this size


@dataclass(frozen=True, eq=False)
class WorstRows:
    """The largest value of each of a problem's inequalities and then of each cost, and what a tolerance rests on.

    `sizes` are the sums of their terms there. A solver's rounding in a variable is relative to the largest of its kind.
    `levels` has that size for the variables in intercepts and for those in slopes, and `weights` their effect on a row.
    """

    rows: SparseRows
    values: np.ndarray
    coordinates: np.ndarray  # of the worst point of each row, for each of its entries
    cost_points: list[np.ndarray]
    point: np.ndarray
    exact: bool
    sizes: np.ndarray
    weights: np.ndarray
    levels: np.ndarray
    constants: np.ndarray  # the part of `sizes` that holds no variable

    def tolerances(self, share: float, levels: np.ndarray | None = None) -> np.ndarray:
        """A row's constants are a scale of its own, which limits what other rows' variables can excuse."""
        rounding = share / 10 * (self.weights @ (self.levels if levels is None else levels))
        return share * self.sizes + np.minimum(rounding, np.where(self.constants, 100 * share * self.constants, np.inf))


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class RobustEvaluation(BatchEvaluation):
    """`owners` has the member of each row of `worst`."""

    worst: WorstRows = field(repr=False)
    owners: np.ndarray = field(repr=False)


def worst_rows(problem: RobustProblem, x: np.ndarray, for_cuts: bool = False) -> WorstRows:
    """Within a solve, an upper bound stands for a value that would take a search with integers.

    Cuts need the true maximum of a cost, though for a lifted support the convex set around it will do.
    """
    search = not (for_cuts or is_checking())
    branch = search or for_cuts or problem.method == "cutting_plane"
    rows, support = problem.inequalities(), problem.whole
    mean, spread = (support.mean, support.spread) if problem.is_random else (np.zeros(rows.dimension),) * 2
    leaves = [problem.sparse(leaf) for cost in problem.costs for leaf in cost.leaves()]
    origin = far_origin(support) if problem.is_random else mean
    terms, at_origin = _terms(SparseRows.stack([rows, *leaves]), origin)
    continuous = np.append(~problem.decisions.integer, np.ones(len(x) - len(problem.decisions), dtype=bool))
    magnitudes = np.abs(x) * continuous
    levels = np.array([magnitudes[own.columns].max(initial=_LEAST_LEVEL) for own in (terms.intercepts, terms.slopes)])
    shares = continuous * _shares(terms.slopes * np.nan_to_num(spread, posinf=0)[terms.entries], x, levels[1])
    jitter = FEASIBILITY * np.abs(x) + SOLVER_ZERO * np.maximum(levels[1] * shares, 1.0) * continuous

    slopes, values = rows.at(x)
    coordinates, points, exact = mean[rows.entries], [], True
    if len(rows.owners):
        sizes = rows.slopes.absolute()
        noise, own = sizes.at(jitter) - (1 - FEASIBILITY) * sizes.constant, spread[rows.entries]
        heights = rows.intercepts.absolute().at(np.abs(x))
        size = max((sizes.at(np.abs(x)) * own).max(), heights.max())
        # A slope that should be 0 is rounded in proportion to the rest of its row.
        noise += TIGHT * heights[rows.owners] / np.where((own > 0) & (sizes.at(shares) > sizes.constant), own, np.inf)
        found = support.maximize(slopes, _in_proportion(noise, own, size), search)
        values, exact = values + found.values, found.exact
        coordinates = coordinates + found.steps[rows.owners, rows.entries]
        points.append(mean + found.steps[[int(values.argmax())]].toarray()[0])
    most = max(MOST_PIECES, number(problem.options.get("max_pieces", 1), "max_pieces", at_least=1))
    largest = list(map(CostSearch(support, problem.entries, x, jitter, search, branch, most), problem.costs))
    candidates = [(values.max(initial=-np.inf), points[0] if points else mean), *(own[:2] for own in largest)]

    # The leaves of a cost add up to one row.
    counts = [1] * len(rows) + [len(cost.leaves()) for cost in problem.costs]
    targets = np.arange(len(counts)).repeat(counts)
    places = [largest[targets[len(rows) + k] - len(rows)].point[leaf.entries] for k, leaf in enumerate(leaves)]
    reach = np.abs(np.concatenate([coordinates, *places]) - origin[terms.entries]) + spread[terms.entries]
    reach = np.where(np.isfinite(reach), reach, 0.0)
    sloping = (terms.slopes * reach).scatter(targets[terms.owners], len(counts))
    sloping = sloping + at_origin.scatter(targets, len(counts))
    level = terms.intercepts.scatter(targets, len(counts))
    return WorstRows(
        rows,
        np.append(values, [own.value for own in largest]),
        coordinates,
        [own.point for own in largest],
        max(candidates, key=lambda own: own[0])[1],
        exact and all(own.exact for own in largest),
        sloping.at(np.abs(x)) + level.at(np.abs(x)),
        np.column_stack([level.at(1.0 * continuous) - level.constant, sloping.at(shares) - sloping.constant]),
        levels,
        level.constant + sloping.constant,
    )


def _terms(rows: SparseRows, origin: np.ndarray) -> tuple[SparseRows, Affine]:
    """The sizes of the rows' terms, and apart from them what the variables in slopes add at the origin.

    Terms that cancel there, as in `slope * (z - 1000)`, excuse no more than their rounding.
    """
    if not origin[rows.entries].any():
        return rows.absolute(), Affine.of(np.zeros(len(rows)))
    whole, gross = rows.given(origin), rows.absolute().given(np.abs(origin))
    width = int(whole.columns.max(initial=0)) + 1
    net, in_slopes = Affine.from_matrix(whole.matrix(width), whole.constant).absolute(), np.zeros(width, dtype=bool)
    in_slopes[rows.slopes.columns] = True
    level, sloping = (net.holding(own, np.zeros(width)) for own in (in_slopes, ~in_slopes))
    sloping = sloping - net.constant + gross * (ACCUMULATED_ROUNDING / FEASIBILITY)
    return replace(rows, slopes=rows.slopes.absolute(), intercepts=level), sloping


def _shares(effects: Affine, x: np.ndarray, level: float) -> np.ndarray:
    """The share of the largest variable's size that each can be taken to have.

    A rule's slope is not in the units of a variable that multiplies an entry, which shows in its larger coefficients.
    """
    weights = np.zeros(len(x))
    np.maximum.at(weights, effects.columns, effects.values * level)
    most = max(10 * effects.at(np.abs(x)).max(initial=0), weights.max(initial=0) * _LEAST_LEVEL / level)
    return np.divide(most, weights, out=np.ones(len(x)), where=weights > most)


def _in_proportion(noise: np.ndarray, spreads: np.ndarray, size: float) -> np.ndarray:
    """An entry in far larger units than the others, such as a square, has a slope whose rounding is far smaller."""
    effects = noise * spreads
    most = max(10 * FEASIBILITY * size, 100 * effects[effects > 0].min(initial=np.inf))
    return np.divide(most, spreads, out=noise.copy(), where=effects > most)


def _at(point: np.ndarray) -> Distribution:
    return Distribution(point[None, :], np.ones(1))


def largest_violation(problem: RobustProblem, x: np.ndarray) -> RobustEvaluation:
    worst = worst_rows(problem, x)
    owners, values = np.zeros(len(worst.values), dtype=np.int64), np.full(1, -np.inf)
    if isinstance(problem, RobustBatch):
        owners, values = np.append(problem.owners, problem.owners[problem.equal]), np.full(len(problem), -np.inf)
    with np.errstate(invalid="ignore"):
        np.maximum.at(values, owners, worst.values)
    distribution = _at(worst.point) if problem.is_random else None
    return RobustEvaluation(float(values.max()), worst.exact, distribution, values=values, worst=worst, owners=owners)


register_kind(RobustProblem, largest_violation)
register_kind(RobustBatch, largest_violation)


def shared_levels(evaluations: Iterable[Evaluation]) -> np.ndarray:
    """The sizes of the variables in all of a model's robust constraints."""
    return np.max(
        [np.zeros(2), *(own.worst.levels for own in evaluations if isinstance(own, RobustEvaluation))], axis=0
    )


def robust_violation(problem: RobustProblem, found: RobustEvaluation, share: float, levels: np.ndarray) -> str | None:
    """In words, if a row is violated by more than this share of its terms."""
    worst = found.worst
    failing = np.flatnonzero(~(worst.values <= worst.tolerances(share, levels)))
    if not len(failing):
        return None
    row = failing[worst.values[failing].argmax()]
    name = problem.name_of(int(found.owners[row])) if isinstance(problem, RobustBatch) else problem.name
    return f"{'a bound of ' * bool(problem.policy)}'{name}' is violated by {worst.values[row]:.6g} at its worst point"


@evaluator(Chance, UncertaintySet)
def violation(problem: ChanceProblem, x: np.ndarray) -> Evaluation:
    worst = worst_rows(as_robust(problem), x)
    holds = (worst.values <= worst.tolerances(FEASIBILITY)).all()
    return Evaluation(float(not holds), bool(holds) or worst.exact, _at(worst.point))


@risk_evaluator(WorstCase, AmbiguitySet)
@risk_evaluator((RDU, VaR, EVaR), UncertaintySet)
def largest_loss(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    worst = worst_rows(on_support(problem, [cost]), x)
    return Evaluation(float(tolerant_losses(problem, worst.values)[0]), worst.exact, _at(worst.point))


@risk_evaluator(EnvelopingMeasure, UncertaintySet)
def missed_target(problem: RiskProblem, cost: RandomCost, x: np.ndarray) -> Evaluation:
    """A payoff that is negative somewhere can be so for certain."""
    worst = worst_rows(on_support(problem, [cost]), x)
    holds = bool((worst.values <= worst.tolerances(FEASIBILITY)).all())
    return Evaluation(0.0 if holds else np.inf, holds or worst.exact, _at(worst.point))
