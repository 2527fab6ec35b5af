"""A convex set whose cones are read as bounds on norms, so that it can be simplified without a solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pyomo_dro.conic.affine import Affine, stack
from pyomo_dro.conic.cones import LINEAR_CONES, Cone, ConeRows
from pyomo_dro.conic.program import Program
from pyomo_dro.conic.propagation import implied_bounds
from pyomo_dro.tolerances import ROUNDING

Bounds = tuple[np.ndarray, np.ndarray]

_ROUNDS = 4  # how often bounds pass from the linear rows to the cones and back
_NO_SLACK = 1e-11  # relative to a row's terms: a little more than propagation adds to bounds against rounding


@dataclass(frozen=True, eq=False)
class Shape:
    """`equal == 0`, `linear >= 0`, `|w_k| ** powers[k] <= tops[k]`, and the `others`, which are of no such form.

    The vector w_k is made of the `vectors` whose owner is k. They are in the order of their owners.
    """

    width: int
    equal: Affine
    linear: Affine
    tops: Affine
    powers: np.ndarray
    vectors: Affine
    owners: np.ndarray
    others: tuple[ConeRows, ...]

    @staticmethod
    def of(program: Program) -> Shape:
        """The rows of a program, without the bounds of its variables."""
        equal, linear = (
            stack(block.rows for block in program.constraints if block.cone is cone)
            for cone in (Cone.ZERO, Cone.NONNEGATIVE)
        )
        blocks = [block for block in program.constraints if block.cone not in LINEAR_CONES and len(block.rows)]
        sizes = np.array([block.size for block in blocks for _ in range(block.count)], dtype=int)
        origins = np.arange(len(blocks)).repeat([block.count for block in blocks])
        rows, starts = stack(block.rows for block in blocks), np.cumsum(sizes) - sizes
        first, second = rows[starts], rows[starts + (sizes > 1)]
        is_norm, is_power = (
            np.array([block.cone is cone for block in blocks], dtype=bool)[origins]
            for cone in (Cone.SECOND_ORDER, Cone.POWER)
        )
        side = (first - second).constant
        is_square = is_norm & (sizes > 2) & _is_constant(first - second) & (side > 0)
        is_power &= _is_constant(second) & (second.constant > 0)
        unread = np.unique(origins[~(is_norm | is_power)])
        read = ~np.isin(origins, unread)
        exponents = np.array([block.exponent or 1.0 for block in blocks])[origins]
        powers = np.where(is_square, 2.0, 1 / exponents)
        factors = np.where(is_square, side, np.where(is_power, second.constant, 1.0) ** (powers - 1))
        owners = np.arange(len(sizes)).repeat(sizes)
        inner = read[owners] & (np.arange(len(rows)) - starts[owners] > (is_square | is_power)[owners])
        tops = ((first + second * is_square) * factors)[read] if len(sizes) else first
        renamed, others = np.cumsum(read) - 1, tuple(blocks[k] for k in unread)
        shape = Shape(program.width, equal, linear, tops, powers[read], rows[inner], renamed[owners[inner]], others)
        return shape.mapped(lambda own: Affine.from_matrix(own.matrix(program.width), own.constant), program.width)

    @property
    def is_polyhedral(self) -> bool:
        return not len(self.tops) and not self.others

    def program(self) -> Program:
        program, counts = Program(), np.bincount(self.owners, minlength=len(self.tops))
        program.variables(self.width)
        program.zero(self.equal)
        program.nonnegative(self.linear)
        for power, count in sorted(set(zip(self.powers.tolist(), counts.tolist(), strict=True))):
            chosen = (self.powers == power) & (counts == count)
            tops, vectors = self.tops[chosen], self.vectors[chosen[self.owners]]
            if not count:
                program.nonnegative(tops)
            elif power == 1:
                program.second_order(tops, vectors)
            elif power == 2:
                program.rotated(tops, np.ones(len(tops)), vectors)
            else:
                program.power(tops, 1.0, vectors, 1 / power)
        program.constraints = [block for block in [*program.constraints, *self.others] if len(block.rows)]
        return program

    def mapped(self, change: Callable[[Affine], Affine], width: int) -> Shape:
        equal, linear, tops, vectors = map(change, (self.equal, self.linear, self.tops, self.vectors))
        others = tuple(replace(block, rows=change(block.rows)) for block in self.others)
        return Shape(width, equal, linear, tops, self.powers, vectors, self.owners, others)

    def adding(self, equal: Affine | None = None, linear: Affine | None = None) -> Shape:
        return replace(
            self,
            equal=self.equal if equal is None else stack([self.equal, equal]),
            linear=self.linear if linear is None else stack([self.linear, linear]),
        )

    def joined(self, other: Shape) -> Shape:
        return Shape(
            max(self.width, other.width),
            stack([self.equal, other.equal]),
            stack([self.linear, other.linear]),
            stack([self.tops, other.tops]),
            np.append(self.powers, other.powers),
            stack([self.vectors, other.vectors]),
            np.append(self.owners, other.owners + len(self.tops)),
            self.others + other.others,
        )

    def keeping(self, linear: np.ndarray, cones: np.ndarray) -> Shape:
        inner = cones[self.owners]
        return replace(
            self,
            linear=self.linear[linear],
            tops=self.tops[cones],
            powers=self.powers[cones],
            vectors=self.vectors[inner],
            owners=(np.cumsum(cones) - 1)[self.owners[inner]],
        )

    def rows(self) -> Affine:
        return stack([self.equal, self.linear, self.tops, self.vectors, *(block.rows for block in self.others)])

    def bounds(self) -> Bounds:
        """A box that holds the set, by propagation."""
        lower, upper = np.full(self.width, -np.inf), np.full(self.width, np.inf)
        for _ in range(_ROUNDS if len(self.tops) else 1):
            reach = (np.maximum(self.tops.range(lower, upper)[1], 0) ** (1 / self.powers))[self.owners]
            vectors, reach = self.vectors[np.isfinite(reach)], reach[np.isfinite(reach)]
            outline = Program()
            outline.variables(self.width, lower=lower, upper=upper)
            outline.zero(self.equal)
            floors = self._least_powers((lower, upper))[1]
            outline.nonnegative(stack([self.linear, self.tops - floors, reach - vectors, vectors + reach]))
            lower, upper = implied_bounds(outline)
        return lower, upper

    def _least_powers(self, box: Bounds) -> tuple[np.ndarray, np.ndarray]:
        """The shortest vectors within a box, and the powers of their norms."""
        nearest = np.clip(0.0, *self.vectors.range(*box))
        return nearest, np.bincount(self.owners, nearest**2, len(self.tops)) ** (self.powers / 2)

    def face(self, box: Bounds) -> Shape:
        """The face on which lie those of its points that are in the box, as far as the box shows it."""
        most, terms = _largest(self.linear, box)
        flat = np.isfinite(most) & (np.abs(most) <= _NO_SLACK * terms)
        (nearest, floors), (most, terms) = self._least_powers(box), _largest(self.tops, box)
        tight = np.isfinite(most) & (np.abs(most - floors) <= _NO_SLACK * terms)
        if not flat.any() and not tight.any():
            return self
        # A face of a norm's cone is a ray. Those of a higher power are points.
        ray = tight & (self.powers == 1) & (floors > 0)
        along = self.tops[self.owners] * (nearest / np.where(ray, floors, np.inf)[self.owners])
        fixed = stack([(self.vectors - along - nearest * ~ray[self.owners])[tight[self.owners]], self.linear[flat]])
        fixed = stack([fixed, (self.tops - floors)[tight & ~ray]])
        return self.keeping(~flat, ~tight).adding(fixed, self.tops[ray])

    def projected(self, kept: np.ndarray) -> Shape:
        """The same set of the variables marked in `kept`, without others that are best as large or as small as can be.

        An epigraph variable that nothing caps would leave the dual of its cone without an interior.
        """
        shape, sign, idle = self._flattened(), 1.0, 0
        while idle < 2:
            simpler = shape._pushed(kept, sign)
            shape, sign, idle = simpler._flattened(), -sign, idle + 1 if simpler is shape else 0
        return shape._completed()._flattened()

    def _completed(self) -> Shape:
        """With each square completed, so that `(z - c)' Q (z - c)` is a norm again after it was multiplied out.

        Otherwise its two sides would be huge and nearly equal where c is far from 0.
        """
        tops, vectors = self.tops.matrix(self.width), self.vectors.matrix(self.width)
        inside = self.vectors.absolute().scatter(self.owners, len(self.tops)).matrix(self.width)
        shared = sparse.csr_array(tops * (inside > 0))
        shifts, gone = np.zeros(len(self.vectors)), np.zeros(len(self.tops), dtype=bool)
        for k in np.flatnonzero((self.powers == 2) & (abs(shared).sum(axis=1) > 0)):
            own = np.flatnonzero(self.owners == k)
            columns = np.unique(vectors[own].indices)
            root, slopes = vectors[own][:, columns].toarray(), shared[[k]][:, columns].toarray()[0]
            sizes = np.abs(root).max(axis=0)
            weights = np.linalg.lstsq((root / sizes).T, slopes / sizes, rcond=None)[0]
            if np.abs((weights @ root - slopes) / sizes).max() <= _NO_SLACK * np.abs(slopes / sizes).max():
                shifts[own], gone[k] = weights / 2, True
        if not gone.any():
            return self
        gains = np.bincount(self.owners, shifts * (shifts - 2 * self.vectors.constant), len(gone))
        constant = self.tops.constant + gains
        constant[np.abs(constant) <= ROUNDING * np.abs(gains)] = 0
        rest = sparse.csr_array(tops - shared * gone[:, None])
        rest.eliminate_zeros()
        return replace(self, tops=Affine.from_matrix(rest, constant), vectors=self.vectors - shifts)

    def _pushed(self, kept: np.ndarray, sign: float) -> Shape:
        rigid = kept.copy()
        rigid[stack([self.equal, self.vectors, *(block.rows for block in self.others)]).columns] = True
        rigid[self.tops.columns[sign * self.tops.values < 0]] = True
        linear, against = self.linear, sign * self.linear.values < 0
        stops, uses = (
            np.bincount(columns, minlength=self.width)
            for columns in (linear.columns[against], np.append(linear.columns, self.tops.columns))
        )
        if (free := ~rigid & (stops == 0) & (uses > 0)).any():
            held = (np.bincount(own.rows, free[own.columns], len(own)) == 0 for own in (linear, self.tops))
            return self.keeping(*held)
        # A variable that one row stops is solved from that row, unless that would spread the row over many others.
        matrix = linear.matrix(self.width)
        sparing = (uses[linear.columns] <= 2) | (np.diff(matrix.indptr)[linear.rows] == 1)
        taken, chosen = np.zeros(self.width, dtype=bool), []
        for term in np.flatnonzero(against & sparing & ((stops == 1) & ~rigid)[linear.columns]):
            columns = matrix.indices[slice(*matrix.indptr[linear.rows[term] :][:2])]
            if not taken[columns].any():
                taken[columns] = True
                chosen.append(term)
        if not chosen:
            return self
        solved = np.isin(np.arange(self.width), linear.columns[chosen])
        ends = linear[linear.rows[chosen]].holding(solved, np.zeros(self.width)) / -linear.values[chosen]
        values = Affine.variables(np.arange(self.width)) * ~solved + ends.scatter(linear.columns[chosen], self.width)
        rest = self.keeping(~np.isin(np.arange(len(linear)), linear.rows[chosen]), np.ones(len(self.tops), dtype=bool))
        return rest.mapped(lambda rows: substituted(rows, values, self.width), self.width)

    def _flattened(self) -> Shape:
        """With a constant bound on a power as one on the norm, and the norm of one number as two linear rows."""
        plain = _is_constant(self.tops) & (self.tops.constant >= 0)
        roots = np.where(plain, np.abs(self.tops.constant) ** (1 / self.powers), self.tops.constant)
        tops, powers = (
            Affine(self.tops.rows, self.tops.columns, self.tops.values, roots),
            np.where(plain, 1.0, self.powers),
        )
        flat = (powers == 1) & (np.bincount(self.owners, minlength=len(tops)) == 1)
        vectors = self.vectors[flat[self.owners]]
        shape = replace(self, tops=tops, powers=powers).keeping(np.ones(len(self.linear), dtype=bool), ~flat)
        return shape.adding(linear=stack([tops[flat] - vectors, tops[flat] + vectors]))

    def moved(self, values: Affine, width: int) -> Shape:
        """In new variables, of which the old ones are these `values`. Each square is expanded about the new origin."""
        shape = self.mapped(lambda rows: substituted(rows, values, width), width)
        centre = shape.vectors.constant * (shape.powers == 2)[shape.owners]
        if not centre.any():
            return shape
        tops = shape.tops - ((shape.vectors - centre / 2) * (2 * centre)).scatter(shape.owners, len(shape.tops))
        constant = tops.constant * (np.abs(tops.constant) > _NO_SLACK * np.abs(shape.tops.constant))
        return replace(shape, tops=Affine.from_matrix(tops.matrix(width), constant), vectors=shape.vectors - centre)

    def normalised(self, units: np.ndarray) -> Shape:
        """With the terms of each row and cone near 1 where the variables are of these sizes."""
        sizes = np.zeros(len(self.tops))
        np.maximum.at(sizes, self.owners, row_sizes(self.vectors, units, 0.0))
        tops = row_sizes(self.tops, units) ** (1 / self.powers)
        sizes = np.where((self.powers == 1) | (sizes == 0), np.maximum(sizes, tops), sizes)
        return replace(
            self,
            equal=self.equal / row_sizes(self.equal, units),
            linear=self.linear / row_sizes(self.linear, units),
            tops=self.tops / sizes**self.powers,
            vectors=self.vectors / sizes[self.owners],
        )


def substituted(rows: Affine, values: Affine, width: int) -> Affine:
    """The rows with these values for their variables. What is left of terms that cancel is dropped.

    That includes the margin of a propagated bound, which would otherwise be taken for the size of the set.
    """
    matrix = rows.matrix(len(values))
    constant = rows.constant + matrix @ values.constant
    product = sparse.csr_array(matrix @ values.matrix(width))
    product.eliminate_zeros()
    constant[np.abs(constant) <= _NO_SLACK * (abs(matrix) @ np.abs(values.constant))] = 0
    return Affine.from_matrix(product, constant)


def row_sizes(rows: Affine, units: np.ndarray, empty: float = 1.0) -> np.ndarray:
    """The largest term of each row, where the variables are of these sizes."""
    sizes = np.abs(rows.constant)
    np.maximum.at(sizes, rows.rows, np.abs(rows.values) * units[rows.columns])
    return np.where(sizes > 0, sizes, empty)


def _largest(rows: Affine, box: Bounds) -> tuple[np.ndarray, np.ndarray]:
    """The maximum of each row over a box, and the sum of the sizes of its terms there."""
    terms = rows.values * np.where(rows.values > 0, box[1][rows.columns], box[0][rows.columns])
    total, size = (np.bincount(rows.rows, own, len(rows)) for own in (terms, np.abs(terms)))
    return rows.constant + total, np.abs(rows.constant) + size


def _is_constant(rows: Affine) -> np.ndarray:
    return np.diff(rows.compressed()[0].indptr) == 0
