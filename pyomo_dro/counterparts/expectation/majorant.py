"""The worst expectation over `MomentSet` and `MomentPolytope`, by LMIs.

By duality the worst expectation is the least expectation of a quadratic that lies above every piece, and "above"
is one LMI for each piece (Jiang and Guan, Lemma 1).
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import sparse

from pyomo_dro.ambiguity import MomentPolytope, MomentSet
from pyomo_dro.conic import Affine, Program, interleave, stack
from pyomo_dro.counterparts.expectation.primitive import limit
from pyomo_dro.counterparts.expectation.rules import above
from pyomo_dro.counterparts.rule import TooLarge
from pyomo_dro.problems import RandomCost, RandomRows
from pyomo_dro.problems.blocks import Group, alone
from pyomo_dro.problems.rows import CONSTANT

_RANK_TOLERANCE = 1e-10  # A smaller singular value of the normalised directions is rounding.


def lmi_obstacle(
    ambiguity: MomentSet | MomentPolytope, pieces: RandomRows, options: Mapping[str, object], count: int
) -> str | None:
    """Whether `count` LMIs cost more than two of the largest allowed order: memory grows as order^4."""
    most = limit(options, "max_lmi_order")
    vectors = len(_coefficient_vectors(pieces)[0]) if pieces.is_linear else math.inf
    squares = max((len(c.squares) for c in pieces.curvatures if c and c.squares), default=0)
    order = int(min(vectors, ambiguity.root.shape[0])) + squares + 1
    if count * order**4 <= 2 * most**4:
        return None
    needed = math.ceil(order * (count / 2) ** 0.25)
    return TooLarge(
        f"needs {count} LMIs of order {order}, which is more than two of order {most:g} cost; "
        f"pass options={{'max_lmi_order': {needed}}} to build them anyway"
    )


def least_majorant(
    ambiguity: MomentSet | MomentPolytope,
    program: Program,
    pieces: RandomRows,
    rarity: float,
    in_cones: bool = False,
    maxima: Mapping[int, RandomCost] | None = None,
) -> Affine:
    """The bound on the worst expectation of the largest piece. `in_cones` writes LMIs of order 2 as cones.

    To piece k are added the `maxima[k]`, each bounded by a quadratic of its own.
    """
    # What happens with probability `rarity` lies 1 / sqrt(rarity) deviations out. That is the unit of w.
    reach = 1 / math.sqrt(rarity)
    white = pieces.substituted(ambiguity.mean, ambiguity.root.T * reach)
    maxima = {k: own.substituted(ambiguity.mean, ambiguity.root.T * reach) for k, own in (maxima or {}).items()}
    inner = [leaf for own in maxima.values() for leaf in own.leaves()]
    span = _span(RandomRows.stack([white, *inner]))
    if span.shape[1] < len(span):
        white = white.substituted(np.zeros(len(span)), span)
        maxima = {k: own.substituted(np.zeros(len(span)), span) for k, own in maxima.items()}
    slopes = stack(own.slopes for own in (white, *inner))
    unit = max([slopes.magnitude() if white.is_linear else 0.0, *_curved_units(white)])
    white, order = white.scaled(1 / unit), span.shape[1] + 1
    # The intercepts get variables of their own, because large entries would loosen the cones' tolerances.
    levels = program.variables(len(white), "level")
    program.zero(levels - white.intercepts, "levels")
    idle = white.intercepts.absolute().at(np.ones(program.width)) == 0
    white = RandomRows(white.slopes, levels * ~idle, white.curvatures)
    units = np.append(np.ones(order - 1), 1 / reach)
    majorant = program.symmetric(order, "majorant")
    for k in range(len(white)):
        excess = _excess(majorant * np.outer(units, units), white[k], order)
        if k in maxima:
            excess -= above(maxima[k].scaled(1 / unit), _matrix_of, partial(_quadratic_rule, program))
        elif idle[k] and not white.curvature(k) and not white[k].slopes.absolute().at(np.ones(program.width)).any():
            excess = majorant
        if len(excess) == 1:
            program.nonnegative(excess, "above")
        elif in_cones and len(excess) == 4:
            program.rotated(excess[0], excess[3], excess[1], "above")
        else:
            program.semidefinite(excess, "above")
    unit *= rarity
    if isinstance(ambiguity, MomentSet):
        return unit * _on_moment_set(ambiguity, program, majorant, order)
    deviations = np.where(ambiguity.spread > 0, ambiguity.spread, 1.0)
    whitening = span.T @ np.linalg.pinv((ambiguity.root / deviations).T) / deviations
    means = np.column_stack([(ambiguity.means - ambiguity.mean) @ whitening.T, np.ones(len(ambiguity.means))])
    moments = means[:, :, None] * means[:, None, :]
    moments[:, :-1, :-1] += whitening @ ambiguity.covs @ whitening.T
    bound = program.variables(1, "expectation")
    program.nonnegative(bound - moments.reshape(len(means), -1) @ majorant, "vertices")
    return unit * bound


def _matrix_of(row: RandomRows) -> Affine:
    order = row.dimension + 1
    return -_excess(Affine.of(np.zeros(order * order)), row, order)


def _quadratic_rule(program: Program, group: Group, choices: list[Affine]) -> Affine:
    """It varies only in the directions in which the group does, which keeps its LMIs small."""
    span = _span(RandomRows.stack(alone(group).leaves()))
    basis = sparse.block_diag([sparse.csr_array(span), [[1.0]]], "csr")
    rule, lift = program.symmetric(basis.shape[1], "rule"), sparse.kron(basis, basis, "csr")
    for choice in choices:
        excess = rule - choice.mapped(lift.T)
        if len(excess) == 1:
            program.nonnegative(excess, "rule_above")
        else:
            program.semidefinite(excess, "rule_above")
    return rule.mapped(lift)


def _on_moment_set(ambiguity: MomentSet, program: Program, majorant: Affine, order: int) -> Affine:
    """For `w'Gw + 2p'w + r` it is `gamma2 tr G + 2 sqrt(gamma1) |p| + r`: the paper's third LMI is a plain norm."""
    bound = np.diag(np.append(np.full(order - 1, ambiguity.gamma2), 1.0)).ravel() @ majorant
    if not ambiguity.gamma1 or order == 1:
        return bound
    drift = program.variables(1, "drift")
    program.second_order(drift, majorant[-order:-1], "mean")
    return bound + 2 * math.sqrt(min(ambiguity.gamma1, ambiguity.gamma2)) * drift


def _excess(majorant: Affine, piece: RandomRows, order: int) -> Affine:
    """A matrix that is semidefinite exactly if the majorant is at least the piece everywhere."""
    places = np.arange(order * order).reshape(order, order)
    targets = np.concatenate([places[-1, :-1], places[:-1, -1], places[-1, -1:]])
    excess = majorant - stack([piece.slopes / 2, piece.slopes / 2, piece.intercepts]).scatter(targets, order * order)
    curvature = piece.curvature(0)
    if curvature is None:
        return excess
    for column, matrix in curvature.matrices.items():
        excess -= (Affine.of(1.0) if column == CONSTANT else Affine.variables(column)) * np.pad(matrix, (0, 1))
    if curvature.squares is None:
        return excess
    count = len(curvature.squares)  # they enter through a Schur complement
    side = interleave([curvature.squares.slopes, curvature.squares.intercepts], count)
    places = np.arange((order + count) ** 2).reshape(order + count, -1)
    blocks = [places[:order, :order], places[order:, :order], places[:order, order:].T, places[order:, order:]]
    return stack([excess, side, side, np.eye(count)]).scatter(np.concatenate([b.ravel() for b in blocks]), places.size)


def _curved_units(rows: RandomRows) -> list[float]:
    curvatures = [curvature for curvature in rows.curvatures if curvature]
    units = [np.abs(matrix).max(initial=0) for c in curvatures for matrix in c.matrices.values()]
    units += [c.squares.slopes.magnitude() ** 2 for c in curvatures if c.squares]
    return [max(units) or rows.slopes.magnitude()] if units else []


def _coefficient_vectors(rows: RandomRows) -> tuple[np.ndarray, Affine]:
    """Keys of the vectors that the slopes are combinations of, and those vectors as the rows of a matrix."""
    slopes, dimension = rows.slopes, max(rows.dimension, 1)
    constant = np.flatnonzero(slopes.constant)
    owners, entries = np.divmod(np.concatenate([slopes.rows, constant]), dimension)
    columns = np.concatenate([slopes.columns, np.full(len(constant), CONSTANT)])
    keys, places = np.unique((columns + 1) * len(rows) + owners, return_inverse=True)
    return keys, Affine(
        places, entries, np.concatenate([slopes.values, slopes.constant[constant]]), np.zeros(len(keys))
    )


def _span(rows: RandomRows) -> np.ndarray:
    """An orthonormal basis of the directions in which the rows can vary, whatever the decision."""
    dimension, curvatures = rows.dimension, [curvature for curvature in rows.curvatures if curvature]
    linear = [rows, *(c.squares for c in curvatures if c.squares)]
    parts = [_coefficient_vectors(part)[1].matrix(dimension).toarray() for part in linear]
    lengths = [np.linalg.norm(part, axis=1, keepdims=True) for part in parts]
    parts = [part / np.where(length > 0, length, 1) for part, length in zip(parts, lengths, strict=True)]
    parts += [matrix / (np.abs(matrix).max(initial=0) or 1) for c in curvatures for matrix in c.matrices.values()]
    _, singular, right = np.linalg.svd(np.vstack(parts), full_matrices=False)
    kept = right[singular > _RANK_TOLERANCE]
    return np.eye(dimension) if len(kept) == dimension else kept.T
