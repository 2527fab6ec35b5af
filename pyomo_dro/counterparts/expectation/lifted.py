"""The worst expectation on a `LiftedSet` (Chow, Cui and Long, Proposition 3), by conic duality on each region."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity.lifted import LiftedSet
from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.conic.cones import ConeRows
from pyomo_dro.conic.duality import in_dual_cone
from pyomo_dro.counterparts.expectation.primitive import expectation_obstacle, unless_affine_pieces, worst_expectation
from pyomo_dro.counterparts.expectation.rules import above, rules_are_exact, unless_small_rules
from pyomo_dro.problems import RandomCost, RandomRows
from pyomo_dro.problems.blocks import Group, entries_of, in_blocks, linked


@expectation_obstacle.register
def _(ambiguity: LiftedSet, cost: RandomCost, options: Mapping[str, object]) -> str | None:
    return unless_small_rules(cost, options) if cost.wants_rules else unless_affine_pieces(cost, options)


@rules_are_exact.register
def _(ambiguity: LiftedSet, cost: RandomCost, is_mean: bool) -> bool:
    """On a product of regions the largest value of a sum is found part by part, whatever expectations tie the parts."""
    return in_blocks(cost, _labels(ambiguity), Program()).are_apart


@worst_expectation.register
def _(ambiguity: LiftedSet, program: Program, cost: RandomCost, rarity: float = 1.0) -> Affine:
    regions = ambiguity.regions
    if cost.wants_rules:
        sums = in_blocks(cost, _labels(ambiguity), program).sums
    else:
        sums = [RandomCost(piece) for piece in cost.pieces().each()]
    unit = stack(leaf.slopes * ambiguity.spread for own in sums for leaf in own.leaves()).magnitude()
    prices = stack(
        [program.variables(len(ambiguity.equal), "price"), program.variables(len(ambiguity.at_least), "price", lower=0)]
    )
    level = program.variables(1, "level")
    caps, floors = (program.variables(len(regions) - 1, name, lower=0) for name in ("cap", "floor"))
    allowances = stack([level, caps - floors])
    expectations = stack([ambiguity.equal, ambiguity.at_least])
    for region in regions:
        functions = _AffineFunctions(program, ambiguity, region.program)
        bounds = [above(own.scaled(1 / unit), functions.of_row, functions.rule) for own in sums]
        largest = functions.largest(stack(bounds) + functions.of(expectations, prices).tile(len(sums)))
        program.nonnegative(allowances[list(region.within)].sum() - largest, "region")
        functions.hold_rules()
    highest, lowest = np.array([[region.highest, region.lowest] for region in regions[1:]]).reshape(-1, 2).T
    return unit * (level + highest @ caps - lowest @ floors)


class _AffineFunctions:
    """Functions of a region's variables, each as its gradient followed by its level."""

    def __init__(self, program: Program, ambiguity: LiftedSet, region: Program) -> None:
        self.program, self.ambiguity, self.region = program, ambiguity, region
        self._excesses: dict[bytes, list[Affine]] = {}  # of choices over their rules, by the variables that those see

    def of(self, coordinates: Affine, direction: Affine) -> Affine:
        gradient = (direction[coordinates.rows] * coordinates.values).scatter(coordinates.columns, self.region.width)
        return stack([gradient, coordinates.constant @ direction])

    def of_row(self, row: RandomRows) -> Affine:
        level = row.intercepts.scatter(np.array([self.region.width]), self.region.width + 1)
        return self.of(self.ambiguity.deviations + self.ambiguity.mean, row.slopes) + level

    @cached_property
    def parts(self) -> np.ndarray:
        return _parts(self.region)

    def rule(self, group: Group, choices: list[Affine]) -> Affine:
        """It sees the parts of the region that the group does."""
        seen = np.isin(self.parts, self.parts[self.ambiguity.deviations[entries_of(group)].columns])
        places = np.append(np.flatnonzero(seen), len(seen))
        rule = self.program.variables(len(places), "rule").scatter(places, len(seen) + 1)
        self._excesses.setdefault(seen.tobytes(), []).extend(choice - rule for choice in choices)
        return rule

    def hold_rules(self) -> None:
        """Keep each rule above its choices."""
        for seen, excesses in self._excesses.items():
            self.program.nonnegative(-self.largest(stack(excesses), np.frombuffer(seen, bool)), "rule_above")

    def largest(self, functions: Affine, seen: np.ndarray | None = None) -> Affine:
        """A bound on each over the region, by duality. They vary only with the variables that are `seen`.

        Every row keeps its multiplier. That of a distant cap, if solved for, would be a tiny term times a huge one.
        """
        program, width = self.program, self.region.width
        count = len(functions) // (width + 1)
        for block in self.region.constraints if seen is None else _cones_holding(self.region, seen):
            signed = block.cone is Cone.NONNEGATIVE
            multipliers = program.variables(count * len(block.rows), "multiplier", lower=0 if signed else -np.inf)
            if not signed:
                in_dual_cone(program, replace(block, rows=block.rows.tile(count)), multipliers)
            table = sparse.vstack([block.rows.matrix(width).T, block.rows.constant[None, :]])
            functions += multipliers.mapped(sparse.kron(sparse.eye_array(count), table, "csr"))
        places = np.arange(len(functions)).reshape(count, -1)
        program.zero(functions[places[:, :-1] if seen is None else places[:, :-1][:, seen]], "stationarity")
        return functions[places[:, -1]]


def _cones_holding(region: Program, seen: np.ndarray) -> Iterator[ConeRows]:
    for block in region.constraints:
        rows = block.rows
        if len(cones := np.unique(rows.rows[seen[rows.columns] & (rows.values != 0)] // block.size)):
            yield replace(block, rows=rows[cones[:, None] * block.size + np.arange(block.size)])


def _parts(region: Program) -> np.ndarray:
    """A label for each variable. The region is the product of its parts, which share no cone."""
    cones, columns, count = [np.zeros(0, dtype=int)], [np.zeros(0, dtype=int)], 0
    for block in region.constraints:
        held = block.rows.values != 0
        cones.append(count + block.rows.rows[held] // block.size)
        columns.append(block.rows.columns[held])
        count += block.count
    return linked(np.concatenate(cones), np.concatenate(columns), region.width)


def _labels(ambiguity: LiftedSet) -> np.ndarray:
    """Entries hang together if they lie in one part of some region."""
    deviations, regions = ambiguity.deviations, [own.program for own in ambiguity.regions]
    starts = np.cumsum([0] + [own.width for own in regions])
    parts = [start + _parts(own)[deviations.columns] for start, own in zip(starts, regions, strict=False)]
    return linked(np.concatenate(parts), np.tile(deviations.rows, len(regions)), ambiguity.dimension)
