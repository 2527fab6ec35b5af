"""The true optimum: every row at every vertex, for every choice of the integers."""

import math
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
from scipy import sparse

from benchmarks.reliability.oracle.search import KnifeEdge, Truth
from benchmarks.reliability.robust import geometry
from benchmarks.reliability.robust.geometry import ARITHMETIC, Knots
from benchmarks.reliability.robust.program import Program, Rows, mapped
from benchmarks.reliability.robust.spec import Box, Budget, Part, Relation, Rule, Spec, Support
from benchmarks.reliability.spec import Scenarios
from benchmarks.reliability.tolerances import OPTIMALITY, PERTURBATION, PRICE_STEP

MOST_PIECES = 1000  # of a sum of maxima that a drawn model asks to have multiplied out
_MOST_PRICES = 3


@dataclass(frozen=True)
class Expected:
    """The optimum lies between `least` and the `truth`. They differ only for rules that the oracle cannot state.

    `prices` has the least and the largest rate at which the optimum changes with the limit of a part's relation.
    """

    truth: Truth
    least: float
    prices: dict[tuple[int, int], tuple[float, float]] = field(default_factory=dict)


def knots_of(spec: Spec) -> Knots | None:
    """The knots of the rules, or None where the library promises no more than to do as well as affine ones."""
    if spec.policy == "affine" or not spec.rules:
        return ()
    if spec.policy != "piecewise" or any(part.over or part.method == "decision_rule" for part in spec.parts):
        return None
    support, seen = spec.support, sorted({entry for rule in spec.rules for entry in rule.seen})
    if isinstance(support, Box) and geometry.is_bounded(support):
        grid = np.linspace(support.lower, support.upper, spec.pieces + 1)[1:-1].T
    elif isinstance(support, Budget) and spec.pieces == 2:
        grid = support.center[:, None]
    elif isinstance(support, Scenarios) and spec.pieces >= len(support.samples):
        grid = support.samples.T
    else:
        return None
    return tuple((entry, float(knot)) for entry in seen for knot in np.unique(grid[entry]))


class _Enumeration:
    """Without `knots` a rule is any function of what it sees, and rows hold only at some points: a lower bound."""

    def __init__(self, spec: Spec, knots: Knots | None, slack: float = 0.0) -> None:
        self.spec, self.knots, self.program = spec, knots, Program()
        self.x = self.program.variables(spec.size)
        self.columns: dict[tuple[object, ...], Rows] = {}
        self.objective = mapped(spec.costs, self.x)
        points = geometry.generators(spec.support)
        # A rule takes no notice of an entry that its own set holds constant.
        self.varies = np.abs(points - points[:, -1:] * points[0])[:, :-1].max(axis=0) > ARITHMETIC
        for part in spec.all_parts():
            for relation in part.relations:
                limit = -slack * self.program.one
                if part.form == "objective":
                    limit = -self.program.variables(1)
                    self.objective = self.objective - limit
                if part.measure == "mean":
                    self._bound_mean(relation, limit)
                else:
                    self._hold(relation, part.over or spec.support, limit)

    def optimum(self) -> float:
        spec, values = self.spec, []
        for whole in product(*map(np.arange, spec.lower[spec.integer], spec.upper[spec.integer] + 1)):
            lower, upper = spec.lower.copy(), spec.upper.copy()
            lower[spec.integer] = upper[spec.integer] = whole
            values.append(self.program.least(self.objective, lower, upper))
        return min(values)

    def _column(self, *key: object) -> Rows:
        if key not in self.columns:
            self.columns[key] = self.program.variables(1)
        return self.columns[key]

    def _decisions(self, k: int, points: np.ndarray) -> Rows:
        seen = [entry for entry in self.spec.rules[k].seen if self.varies[entry]]
        if self.knots is None:
            return sparse.vstack([self._column(k, *history) for history in points[:, seen].round(9)], "csr")
        hinges = [np.maximum(points[:, entry] - knot, 0) for entry, knot in self.knots if entry in seen]
        features = np.column_stack([points[:, [*seen, -1]], *hinges])
        return mapped(features, sparse.vstack([self._column(k, j) for j in range(features.shape[1])], "csr"))

    def _piece(self, piece: np.ndarray, points: np.ndarray) -> Rows:
        size = self.spec.size
        values = mapped(points @ piece[:, :size], self.x) + mapped(points @ piece[:, -1:], self.program.one)
        return sum((piece[-1, size + k] * self._decisions(k, points) for k in piece[-1, size:-1].nonzero()[0]), values)

    def _excess(self, relation: Relation, points: np.ndarray, groups: tuple[np.ndarray, ...]) -> Rows:
        """At each point, at least the sum of these maxima less the relation's limit."""
        total = mapped(-relation.upper * points[:, -1:], self.program.one)
        for group in groups:
            values = [self._piece(piece, points) for piece in group]
            largest = values[0] if len(group) == 1 else self.program.variables(len(points))
            self.program.inequalities += [own - largest for own in values if own is not largest]
            total = total + largest
        return total

    def _hold(self, relation: Relation, support: Support, extra: Rows) -> None:
        """The relation holds with `extra` added to each of its inequalities."""
        program, is_sampled = self.program, self.knots is None
        points = geometry.some_points(support) if is_sampled else geometry.generators(support, self.knots)
        if relation.lower == relation.upper:
            program.equalities.append(self._excess(relation, points, relation.groups))
            return
        for side in relation.sides():
            if is_sampled or geometry.ellipsoid_of(support) is None:
                program.inequalities.append(self._excess(side, points, side.groups) + mapped(points[:, -1:], extra))
                continue
            matrix, bound = geometry.halfspaces(support)
            for piece in side.pieces:  # the closed form, in which each plane that cuts the ellipsoid has a multiplier
                values = self._excess(side, points, (piece[None],)) + mapped(points[:, -1:], extra)
                if len(bound):
                    values += mapped(points @ np.vstack([-matrix.T, bound]), program.nonnegative(len(bound)))
                program.cones.append(-values)

    def _bound_mean(self, relation: Relation, extra: Rows) -> None:
        program, support = self.program, self.spec.support
        price = program.nonnegative(1)  # of moving probability
        total = getattr(support, "radius", 0.0) * price + extra
        for weight, points, distances in geometry.moves(support):
            level = program.variables(1)
            bound = mapped(points[:, -1:], level) + mapped(distances[:, None], price)
            program.inequalities.append(self._excess(relation, points, relation.groups) - bound)
            total = total + weight * level
        program.inequalities.append(total)


def optimum(spec: Spec, knots: Knots | None) -> float:
    """Raises `KnifeEdge` where the status or the optimum changes as the limits move a little."""
    loose, tight = (_Enumeration(spec, knots, slack).optimum() for slack in (PERTURBATION, -PERTURBATION))
    if loose != tight and not (math.isfinite(tight - loose) and tight - loose <= OPTIMALITY * max(1, abs(tight))):
        raise KnifeEdge
    return (loose + tight) / 2


def with_rules_for_maxima(spec: Spec) -> Spec:
    """What "decision_rule" promises: each maximum in a sum is bounded by an affine rule in the part's entries."""
    rules, marked = list(spec.rules), []
    for i, part in enumerate(spec.parts):
        for r, relation in enumerate(part.relations):
            if part.method == "decision_rule" and sum(len(group) > 1 for group in relation.groups) > 1:
                seen = _entries(spec, [relation] if part.form == "indexed" else part.relations)
                for g in np.flatnonzero([len(group) > 1 for group in relation.groups]):
                    marked.append((i, r, g))
                    rules.append(Rule(seen))
    first, parts = spec.size + len(spec.rules), []
    for i, part in enumerate(spec.parts):
        relations = []
        for r, relation in enumerate(part.relations):
            groups = [np.insert(group, [first] * len(marked), 0, axis=2) for group in relation.groups]
            for g in (g for g in range(len(groups)) if (i, r, g) in marked):
                rule = np.zeros((1, *groups[g].shape[1:]))
                rule[0, -1, first + marked.index((i, r, g))] = 1
                parts.append(Part("list", (Relation((groups[g] - rule,)),), part.over))
                groups[g] = rule
            relations.append(replace(relation, groups=tuple(groups)))
        parts.insert(i, replace(part, relations=tuple(relations)))
    return replace(spec, rules=tuple(rules), parts=tuple(parts))


def _entries(spec: Spec, relations: list[Relation] | tuple[Relation, ...]) -> tuple[int, ...]:
    used = np.concatenate([group for relation in relations for group in relation.groups]).any(axis=0)
    seen = (entry for k in used[-1, spec.size : -1].nonzero()[0] for entry in spec.rules[k].seen)
    return tuple(sorted({*used[:-1].any(axis=1).nonzero()[0].tolist(), *seen}))


def _moved(spec: Spec, i: int, r: int, step: float) -> Spec:
    parts, relations = list(spec.parts), list(spec.parts[i].relations)
    relations[r] = replace(relations[r], lower=relations[r].lower + step, upper=relations[r].upper + step)
    parts[i] = replace(parts[i], relations=tuple(relations))
    return replace(spec, parts=tuple(parts))


def _prices(spec: Spec, knots: Knots, best: float) -> dict[tuple[int, int], tuple[float, float]]:
    """The optimum is convex in a limit, so a price lies between the difference quotients on its two sides."""
    single = [
        (i, r)
        for i, part in enumerate(spec.parts)
        for r in range(len(part.relations))
        if part.form == "indexed" or (part.form != "objective" and len(part.relations) == 1)
    ]

    def quotient(i: int, r: int, step: float) -> float:
        return (_Enumeration(with_rules_for_maxima(_moved(spec, i, r, step)), knots).optimum() - best) / step

    return {key: (quotient(*key, -PRICE_STEP), quotient(*key, PRICE_STEP)) for key in single[:_MOST_PRICES]}


def expectations(spec: Spec) -> dict[int, Expected]:
    """For each route that is open to the model. Route 2 multiplies out what route 1 solves by cuts."""
    knots = knots_of(spec)
    truth = Truth(optimum(with_rules_for_maxima(spec), knots or ()))
    least = optimum(spec, None) if knots is None else truth.value
    is_priced = spec.priced and knots is not None and truth.status == "optimal"
    expected = Expected(truth, least, _prices(spec, knots, truth.value) if is_priced else {})
    cut = [own for part in spec.parts if part.method == "cutting_plane" for own in part.relations]
    return dict.fromkeys((1,) if any(own.piece_count > MOST_PIECES for own in cut) else (1, 2), expected)
