"""The kinds of robust model, each with its share of the seeds."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from itertools import count

import numpy as np
from numpy.random import Generator
from scipy import linalg

from benchmarks.reliability.drawing.sets import pick
from benchmarks.reliability.oracle.conic import Undecided
from benchmarks.reliability.oracle.search import KnifeEdge
from benchmarks.reliability.robust import geometry, sets
from benchmarks.reliability.robust.judge import Decisions
from benchmarks.reliability.robust.oracle import MOST_PIECES, Expected, expectations
from benchmarks.reliability.robust.spec import Part, Relation, Rule, Spec, Support
from benchmarks.reliability.spec import Scenarios, Wasserstein

Family = Callable[[Generator], Spec]
FAMILIES: dict[Family, float] = {}
_MEASURES = ("WorstCase", "WorstCase", "Expectation", "CVaR", "VaR", "EVaR", "RDU")


def family(share: float) -> Callable[[Family], Family]:
    def register(function: Family) -> Family:
        FAMILIES[function] = share
        return function

    return register


class Draft:
    """A model that grows part by part. Each part leaves room for one hidden decision, so that it stays feasible."""

    def __init__(self, rng: Generator, kinds: tuple = sets.SUPPORTS, rules: int = 0, entries: int = 4) -> None:
        self.rng, dimension, size = rng, int(rng.integers(1, entries + 1)), int(rng.integers(2, 6))
        self.support = support = sets.draw_set(rng, dimension, kinds)
        self.is_sampled = isinstance(support, Scenarios | Wasserstein)
        integer = (np.arange(size) < rng.integers(1, 3)) & (rng.random() < 0.25)
        lower = np.where(integer, -rng.integers(0, 2, size), rng.choice([-3.0, -1, 0, 0], size))
        upper = np.where(integer, 1, lower + rng.choice([2.0, 5], size))
        x = rng.uniform(lower, upper)
        # Stages: a rule sees the first few entries, or now and then any.
        seen = [np.arange(dimension) < rng.integers(0, dimension + 2) for _ in range(rules)]
        seen = np.reshape([own if rng.random() < 0.8 else rng.permutation(own) for own in seen], (rules, dimension))
        points = geometry.generators(support)
        varies = np.abs(points - points[:, -1:] * points[0])[:, :-1].max(axis=0) > geometry.ARITHMETIC
        self.slopes = rng.normal(0, 0.5, seen.shape).round(1) * seen * varies * geometry.is_bounded(support)
        own = tuple(Rule(tuple(row.nonzero()[0].tolist())) for row in seen)
        self.spec = Spec(support, dimension, lower, upper, integer, self.numbers(size, 1), (), own)
        self.hidden = Decisions(self.spec, np.where(integer, x.round(), x.round(1)), lambda z: z @ self.slopes.T)

    def numbers(self, shape: int | tuple[int, ...], density: float) -> np.ndarray:
        rng = self.rng
        return rng.uniform(0.2, 1.5, shape).round(1) * rng.choice([-1, 1], shape) * (rng.random(shape) < density)

    def piece(self, support: Support, products: float, rule: int | None = None) -> np.ndarray:
        """On an unbounded set it has a largest value for the hidden decision. It falls as that `rule` rises."""
        spec, rng = self.spec, self.rng
        piece = self.numbers((spec.dimension + 1, spec.size + len(spec.rules) + 1), 0.6)
        piece[:-1, :-1] *= rng.random((spec.dimension, piece.shape[1] - 1)) < products
        piece[:-1, spec.size : -1] = 0
        piece[-1, rng.integers(spec.size)] = self.numbers(1, 1)[0]
        if rule is not None:
            piece[-1, spec.size : -1] *= 0.3 * (rng.random(len(spec.rules)) < 0.4)
            piece[-1, spec.size + rule] = -1
        if not geometry.is_bounded(support):
            normals = geometry.halfspaces(support).matrix
            piece[:-1, -1] += np.abs(self.numbers(len(normals), 0.6)) @ normals - self.line(piece)[:-1]
        return piece

    def line(self, piece: np.ndarray) -> np.ndarray:
        """The piece's slopes and its level, for the hidden decision."""
        size = self.spec.size
        return piece[:, :size] @ self.hidden.x + piece[:, -1] + np.append(piece[-1, size:-1] @ self.slopes, 0)

    def limit(self, groups: tuple[np.ndarray, ...], support: Support) -> float:
        worst = self.hidden.worst(Part("list", (Relation(groups),), support))
        return round(worst + self.rng.uniform(0.05, 0.8), 2)

    def relation(self, support: Support, kind: str, rule: int | None = None) -> Relation:
        rng, products = self.rng, pick(self.rng, (0, 0.5, 1))
        piece = self.piece(support, products, rule)
        if kind == "equality":  # the hidden decision meets it on the set, and elsewhere only if the set is not flat
            normals = linalg.null_space(geometry.generators(support), geometry.ARITHMETIC)
            piece[:, -1] += normals @ self.numbers(normals.shape[1], 1) - self.line(piece)
            piece[np.abs(piece) < geometry.ARITHMETIC] = 0
            level, piece[-1, -1] = -piece[-1, -1], 0
            return Relation((piece[None],), level, level)
        groups = [piece[None]]
        for _ in range({"maxima": rng.integers(1, 4), "many maxima": 13}.get(kind, 0)):
            choices = [self.piece(support, products) for _ in range(pick(rng, (2, 2, 3)) if kind == "maxima" else 2)]
            if geometry.is_bounded(support) and rng.random() < 0.5:  # an absolute value, or a positive part
                choices[1] = pick(rng, (-1, 0)) * choices[0]
            groups.append(np.array(choices) / (1 if kind == "maxima" else 4))
        upper = self.limit(tuple(groups), support)
        if kind == "lower":
            return Relation((-piece[None],), -upper, math.inf)
        return Relation(tuple(groups), -self.limit((-piece[None],), support) if kind == "range" else -math.inf, upper)

    def add(self, form: str, kinds: list[str], rule: int | None = None, measure: str | None = None) -> None:
        rng, over = self.rng, None
        if form in ("list", "indexed") and rng.random() < 0.15 and "many maxima" not in kinds:
            over = sets.draw_set(rng, self.spec.dimension, sets.UNCERTAINTY_SETS[:-2] + (sets.scenarios,))
        support = over or self.support
        relations = tuple(self.relation(support, kind, rule) for kind in kinds)
        if form == "objective":
            relations = (replace(relations[0], upper=0.0),)
        methods = ["auto", "dual"] if max(own.piece_count for own in relations) <= MOST_PIECES else []
        methods += ["cutting_plane"] * geometry.is_bounded(support)
        has_maxima = [own.piece_count > 1 for own in relations]
        if not isinstance(support, Scenarios) and over is None and (all if form == "indexed" else any)(has_maxima):
            methods.append("decision_rule")
        measure = measure or ("WorstCase" if self.is_sampled or form in ("list", "indexed") else pick(rng, _MEASURES))
        # A named method is for random rows, and "mean" has methods of its own.
        is_named = measure != "mean" and all(map(self.is_random, relations))
        method = pick(rng, methods) if is_named else "auto"
        self.spec = replace(self.spec, parts=(*self.spec.parts, Part(form, relations, over, measure, method)))

    def is_random(self, relation: Relation) -> bool:
        return all(group[:, :-1].any() for group in relation.groups[relation.piece_count > 1 :])

    def add_rows(self, parts: int) -> None:
        rng = self.rng
        for _ in range(parts):
            form = pick(rng, ("list", "list", "indexed", "limit", *["chance"] * (not self.is_sampled)))
            kinds = ("upper", "lower") if form == "chance" else ("upper", "upper", "lower", "range")
            self.add(form, ["upper"] if form == "limit" else list(rng.choice(kinds, pick(rng, (1, 1, 2, 3)))))

    def add_objective(self, kind: str, share: float = 0.6) -> None:
        if self.rng.random() < share:
            self.add("objective", [kind], measure="mean" if self.is_sampled and self.rng.random() < 0.5 else None)


@family(18)
def rows(rng: Generator) -> Spec:
    draft = Draft(rng)
    draft.add_rows(rng.integers(1, 4))
    draft.add_objective("upper")
    return draft.spec


@family(4)
def many_rows(rng: Generator) -> Spec:
    """Enough members for a batch by either route."""
    draft = Draft(rng, (*sets.POLYTOPES, sets.ellipsoid, sets.scenarios), rules=rng.integers(0, 2), entries=3)
    draft.add("indexed", list(rng.choice(["upper", "lower", "range"], 34)))
    return draft.spec


@family(10)
def equalities(rng: Generator) -> Spec:
    draft = Draft(rng, (*sets.SUPPORTS, sets.flat_polytope, sets.flat_polytope), entries=3)
    draft.add(pick(rng, ("list", "indexed")), ["equality", *["upper"] * rng.integers(2)])
    draft.add_rows(rng.integers(0, 2))
    draft.add_objective("upper")
    return draft.spec


@family(16)
def maxima(rng: Generator) -> Spec:
    draft = Draft(rng, rules=pick(rng, (0, 0, 0, 1)), entries=3)
    form = pick(rng, ("list", "indexed", "limit"))
    draft.add(form, ["maxima"] + [pick(rng, ("maxima", "upper"))] * (form != "limit" and rng.random() < 0.4))
    draft.add_objective("maxima")
    return _with_bounds(draft, 1.0)


@family(2)
def many_maxima(rng: Generator) -> Spec:
    """Too many pieces to go through, so the worst point takes a search."""
    draft = Draft(rng, sets.POLYTOPES, entries=3)
    draft.add(pick(rng, ("list", "objective")), ["many maxima"])
    return many_maxima(rng) if draft.spec.parts[0].method == "auto" else draft.spec


def _with_bounds(draft: Draft, share: float) -> Spec:
    rng, spec, rules = draft.rng, draft.spec, []
    for rule, part in zip(spec.rules, spec.all_parts()[len(spec.parts) :], strict=True):
        (piece,) = part.relations[0].groups
        ends = (draft.limit((s * piece,), draft.support) + 1 if rng.random() < share else math.inf for s in (-1, 1))
        rules.append(replace(rule, lower=-next(ends), upper=next(ends)))
    methods = ("auto", "auto", "dual", *["cutting_plane"] * geometry.is_bounded(draft.support))
    return replace(spec, rules=tuple(rules), rule_method=pick(rng, methods))


def _with_recourse(rng: Generator, kinds: tuple, entries: int) -> Spec:
    """Each rule must cover some rows, and most have a cost."""
    draft = Draft(rng, kinds, rng.integers(1, 4), entries)
    size, rules = draft.spec.size, len(draft.spec.rules)
    for k in range(rules):
        draft.add(pick(rng, ("list", "indexed")), ["upper"] * rng.integers(1, 4), rule=k)
    if rng.random() < 0.3:
        draft.add("list", ["equality"], rule=0)
    draft.add_rows(rng.integers(0, 2))
    draft.add_objective(pick(rng, ("upper", "upper", "maxima")), 1.0)
    draft.spec.parts[-1].relations[0].groups[0][0, -1, size:-1] = rng.uniform(0.3, 1.5, rules).round(1)
    return _with_bounds(draft, 0.6)


@family(20)
def affine_rules(rng: Generator) -> Spec:
    return _with_recourse(rng, sets.SUPPORTS, 4)


@family(17)
def piecewise_rules(rng: Generator) -> Spec:
    spec = _with_recourse(rng, (*sets.SUPPORTS, *[sets.box] * 6, sets.budget, sets.scenarios), 3)
    pieces = pick(rng, (2, 8, 8) if isinstance(spec.support, Scenarios) else (2, 2, 3, 4))
    return replace(spec, policy="piecewise", pieces=pieces)


@family(3)
def lifted_rules(rng: Generator) -> Spec:
    spec = _with_recourse(rng, (sets.wasserstein,), 2)
    return replace(spec, policy="lifted", parts=tuple(replace(part, over=None) for part in spec.parts))


@family(5)
def conflicting(rng: Generator) -> Spec:
    """Limits that may be too low, and equalities that may have no solution."""
    spec = pick(rng, (rows, equalities, maxima, affine_rules))(rng)
    first, step = spec.parts[0], pick(rng, (0.5, 2, 8))
    moved = tuple(replace(own, lower=own.lower - step, upper=own.upper - step) for own in first.relations)
    return replace(spec, parts=(replace(first, relations=moved), *spec.parts[1:]))


@family(5)
def open_ended(rng: Generator) -> Spec:
    """Variables and rules without bounds, which only the rows may stop."""
    spec = pick(rng, (rows, equalities, maxima, affine_rules))(rng)
    lower, upper = (~spec.integer & (rng.random(spec.size) < 0.7) for _ in range(2))
    ends = {"lower": np.where(lower, -np.inf, spec.lower), "upper": np.where(upper, np.inf, spec.upper)}
    return replace(spec, rules=tuple(Rule(rule.seen) for rule in spec.rules), **ends)


def _with_units(rng: Generator, spec: Spec) -> Spec:
    """A row or an objective is measured in about the largest unit of the variables, as a sum of money is."""
    if rng.random() < 0.25:
        return spec
    unit, data = (pick(rng, (1e-4, 1e-2, 1, 1e3, 1e6)) for _ in range(2))
    units = np.where(np.append(spec.integer, np.zeros(len(spec.rules), bool)), 1.0, unit)
    data_units = np.full(spec.dimension, float(data))
    if rng.random() < 0.3:
        units = np.where(units == 1, 1, np.clip(units * 10.0 ** rng.integers(-2, 3, len(units)), 1e-4, 1e6))
    if rng.random() < 0.3 and not isinstance(spec.support, Wasserstein):
        data_units = np.clip(data * 10.0 ** rng.integers(-3, 4, spec.dimension), 1e-4, 1e6)
    own = float(units.max())
    parts = tuple(replace(p, unit=own * (p.form == "objective" or pick(rng, (1, 1, 1e2)))) for p in spec.parts)
    shift = pick(rng, (0, 0, 0, 30, 1e3, -1e3))
    return replace(spec, units=units, data_units=data_units, parts=parts, objective_unit=own, shift=shift)


def draw_spec(seed: int, attempt: int = 0) -> Spec:
    """Every attempt for a seed is of the same family."""
    shares = np.array(list(FAMILIES.values()))
    chosen = list(FAMILIES)[np.random.default_rng(seed).choice(len(shares), p=shares / shares.sum())]
    rng = np.random.default_rng([seed, attempt + 1])
    spec = _with_units(rng, chosen(rng))
    is_curved = any(geometry.ellipsoid_of(part.over or spec.support) for part in spec.all_parts())
    engines = ["scip", *["highs"] * (not is_curved), *["clarabel"] * (not spec.integer.any())]
    engine = pick(rng, engines) if rng.random() < 0.15 else None
    priced = engine != "scip" and not spec.integer.any() and rng.random() < 0.5
    spec = replace(spec, family=chosen.__name__, maximize=rng.random() < 0.25, engine=engine, priced=priced)
    # The knots of richer rules follow a set's centre, which depends on how it is written.
    is_spelled = spec.policy == "affine" and rng.random() < 0.25
    return replace(spec, spelling=pick(rng, ["ConvexSet", "LiftedSet"])) if is_spelled else spec


@lru_cache(maxsize=1)
def instance(seed: int) -> tuple[Spec, dict[int, Expected] | Undecided]:
    """The spec, and what is expected of each route or why the oracle cannot tell. A knife's edge is drawn again."""
    for attempt in count():
        spec = draw_spec(seed, attempt)
        try:
            return spec, expectations(spec)
        except KnifeEdge:
            continue
        except Undecided as reason:
            return spec, reason
