"""Models without a special structure, built around a point that is feasible, and ways to spoil them."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.reliability.drawing.components import ALL, draw_component, draw_pairing, fitted
from benchmarks.reliability.drawing.costs import sparse
from benchmarks.reliability.drawing.sets import pick
from benchmarks.reliability.oracle.formulas import INVERSE_S
from benchmarks.reliability.spec import Link, Row, Spec

INVERSE_S_GAP = 1e-4  # the documented default of `tol` for such a distortion


def draw_general(rng: Generator) -> Spec:
    pairings = [draw_pairing(rng)]
    pairings += [draw_pairing(rng, ALL, cases=False) for _ in range(pick(rng, (0, 0, 0, 0, 1, 1, 2)))]
    enumerated = pairings[0].cases
    amounts, whole = int(rng.integers(2, 5)), pick(rng, (0, 0, 1) if enumerated else (0, 0, 0, 1, 2))
    size = amounts + whole
    integer = np.arange(size) >= amounts
    lower = np.where(integer, rng.choice([0, 0, -1], size), rng.choice([0, 0, -2], size)).astype(float)
    upper = np.where(integer, rng.choice([1, 1, 2], size), rng.uniform(1.5, 4, size).round(1))
    x = np.where(integer, rng.integers(0, 2, size), rng.uniform(0.2, 1.2, size).round(2))
    rows = [draw_row(rng, x, density=1.0), *(draw_row(rng, x) for _ in range(rng.integers(3)))]
    rows[1:] = [row for i, row in enumerate(rows[1:], 1) if i < amounts or row.lower != row.upper]
    links = []
    if rng.random() < 0.4:  # the bounds are left to a row
        lower[:amounts], upper[:amounts] = 0, pick(rng, (np.inf, np.inf, 1e4))
        rows.append(Row(~integer * 1.0, upper=round(x[:amounts].sum() + rng.uniform(0.5, 2), 1)))
        for switch in np.flatnonzero(integer & (lower == 0) & (upper == 1) & (x == 1)):
            links.append(Link(int(switch - amounts), int(switch), pick(rng, (3, 10, 1e3, 1e5, 1e6))))
    elif not enumerated and rng.random() < 0.4:  # free variables, which may or may not leave it unbounded
        j = rng.integers(amounts)
        lower[j], upper[j] = -np.inf, np.inf
    components = [fitted(rng, draw_component(rng, pairing, size), x) for pairing in pairings]
    alone = sum(part.role == "objective" for part in components) == 1 and rng.random() < 0.4
    spec = Spec("general", lower, upper, integer, np.zeros(size), tuple(rows), tuple(components), tuple(links))
    if not alone:
        spec = replace(
            spec,
            costs=sparse(rng, size, 1),
            components=tuple(replace(part, weight=pick(rng, (1, 1, 0.5, 2))) for part in components),
            constant=pick(rng, (0, 0, 3.5, -7)),
            squares=sparse(rng, (2, size), 0.8) / 2 if rng.random() < 0.15 else None,
            maximize=rng.random() < 0.4,
        )
    if rng.random() < 0.15:
        spec = replace(spec, fixed={(j := int(rng.integers(size))): float(x[j])})
    return replace(spec, gap=INVERSE_S_GAP * any(part.measure.shape in INVERSE_S for part in components))


def draw_row(rng: Generator, x: np.ndarray, density: float = 0.6) -> Row:
    """An inequality, a range or an equality that holds at x."""
    coefficients = sparse(rng, len(x), density)
    coefficients[0] = coefficients[0] or 1.0
    value = coefficients @ x
    lower, upper = round(value - rng.uniform(0.1, 1.5), 2), round(value + rng.uniform(0.1, 1.5), 2)
    return Row(coefficients, *pick(rng, ((lower, np.inf), (-np.inf, upper), (lower, upper), (value, value))))


def with_variable(spec: Spec, lower: float, upper: float, integer: bool, cost: float) -> Spec:
    """With a last variable that no row or component holds yet."""
    return replace(
        spec,
        lower=np.append(spec.lower, lower),
        upper=np.append(spec.upper, upper),
        integer=np.append(spec.integer, integer),
        costs=np.append(spec.costs, cost),
        squares=None if spec.squares is None else np.pad(spec.squares, ((0, 0), (0, 1))),
        rows=tuple(replace(row, coefficients=np.append(row.coefficients, 0)) for row in spec.rows),
        components=tuple(
            replace(part, groups=tuple(np.insert(group, -1, 0, axis=2) for group in part.groups))
            for part in spec.components
        ),
    )


def with_ray(rng: Generator, spec: Spec, capped: bool) -> Spec:
    """With a rewarded variable that has no upper bound. If `capped`, a row stops it after all."""
    spec = with_variable(spec, 0, np.inf, rng.random() < 0.5, -pick(rng, (1, 0.3, 0.01)))
    coefficients = np.eye(spec.size)[-1] - np.eye(spec.size)[0]
    row = Row(coefficients, upper=rng.uniform(3, 12)) if capped else Row(coefficients, lower=0.5)
    return replace(spec, rows=(*spec.rows, row))


def with_conflict(rng: Generator, spec: Spec) -> Spec:
    """With rows that contradict each other, an integer between two whole numbers, or limits that may be too low."""
    limited = any(part.role != "objective" for part in spec.components)
    way = pick(rng, ("rows", "parity", *("limits",) * 4 * limited))
    if way == "limits":
        drop = pick(rng, (1, 3, 10))
        return replace(spec, components=tuple(replace(part, limit=part.limit - drop) for part in spec.components))
    if way == "parity":
        spec = with_variable(spec, 0, 2, True, 0.5)
        return replace(spec, rows=(*spec.rows, Row(3 * np.eye(spec.size)[-1], 1, 2)))
    first, other, gap = spec.rows[0], np.eye(spec.size)[0], pick(rng, (0.01, 0.5))
    sign, end = (1, first.upper) if np.isfinite(first.upper) else (-1, -first.lower)
    return replace(spec, rows=(*spec.rows, Row(other, upper=1), Row(sign * first.coefficients + other, end + 1 + gap)))
