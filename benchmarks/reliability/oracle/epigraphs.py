"""The decisions whose risk is at most a level, as a convex set or a union of a few."""

import math
from dataclasses import dataclass, field
from itertools import permutations, product

import cvxpy as cp
import numpy as np

from benchmarks.reliability.oracle import duals, formulas
from benchmarks.reliability.oracle.conic import rotated
from benchmarks.reliability.spec import (
    EXPONENTIAL_SCALE,
    LINES,
    Component,
    Independent,
    Measure,
    Scenarios,
    Wasserstein,
)


@dataclass
class Epigraph:
    """The union, over the `cases`, of what meets `rows` with the parameters at that case's values."""

    rows: list[cp.Constraint] = field(default_factory=list)
    cases: list[list[tuple[cp.Parameter, np.ndarray]]] = field(default_factory=lambda: [[]])


def epigraph(component: Component, x: cp.Variable, level: cp.Variable) -> Epigraph:
    known, measure, found = component.ambiguity, component.measure, Epigraph()
    pieces = [(m[:-1, :-1] @ x + m[:-1, -1], m[-1, :-1] @ x + m[-1, -1]) for m in component.pieces]
    if len(pieces) == 1 and (form := formulas.mean_and_deviation(known, measure)) is not None:
        ((a, b),) = pieces
        found.rows.append(a @ form[0] + b + cp.norm(a @ form[1]) <= level)
    elif isinstance(known, Independent):
        ((a, b),) = pieces
        found.rows.append(a @ known.mean + b + _premium(known, measure, a, found.rows) <= level)
    elif isinstance(known, Scenarios):
        _on_scenarios(known, measure, [known.samples @ a + b for a, b in pieces], level, found)
    elif isinstance(known, Wasserstein) and measure.kind == "VaR":
        _transported_quantile(component, pieces, level, found)
    elif measure.kind in ("CREM", "PEM"):  # by Cantelli's bound, a moment set's reciprocal PEM is its default CREM
        lines = zip(*LINES["capped" if measure.kind == "PEM" else measure.utility], strict=True)
        losses = [(s * a, s * b - c * level) for s, c in lines for a, b in pieces]
        found.rows += [level >= 0, duals.largest_piece_mean(known, losses, found.rows) <= 0]
    else:  # on a moment set, the worst VaR of one row is its worst CVaR
        widths, slopes = formulas.bands(Measure("CVaR", measure.alpha) if measure.kind == "VaR" else measure)
        losses = [(s * a, s * b - c) for s, c in zip(*LINES[measure.utility], strict=True) for a, b in pieces]
        prices = _band_prices(widths)
        banded = [
            (slope * a, slope * b - prices[j])
            for j, slope in enumerate(slopes)
            for a, b in (losses if slope else losses[:1])
        ]
        found.rows.append(widths @ prices + duals.largest_piece_mean(known, banded, found.rows) <= level)
    return found


def _band_prices(widths: np.ndarray) -> cp.Expression:
    """The multipliers of the bands' probabilities. The last is implied by the others."""
    return cp.hstack([cp.Variable(len(widths) - 1), 0]) if len(widths) > 1 else cp.Constant(np.zeros(1))


def _subsets(size: int) -> np.ndarray:
    return np.array(list(product((0.0, 1.0), repeat=size)))


def _on_scenarios(
    known: Scenarios, measure: Measure, values: list[cp.Expression], level: cp.Variable, found: Epigraph
) -> None:
    p, rows = known.probabilities, found.rows
    if measure.kind == "VaR":
        alpha, kept = formulas.nominal_alpha(known.divergence, measure.alpha), cp.Parameter(len(p))
        rows += [cp.multiply(kept, value - level) <= 1 - kept for value in values]
        largest = [s for s in _subsets(len(p)) if s @ p <= alpha < s @ p + p[s == 0].min(initial=1)]
        found.cases = [[(kept, 1 - failing)] for failing in largest]
        return
    costs, losses, ones = cp.Variable(len(p)), cp.Variable(len(p)), np.ones(len(p))
    rows += [costs >= value for value in values]
    if measure.kind == "EVaR":
        tau = cp.Variable(nonneg=True)
        rows += [cp.ExpCone(costs - level, tau * ones, losses), p @ losses <= measure.alpha * tau]
        return
    orders = (np.array(order) for order in permutations(range(len(p))))
    if measure.kind == "PEM":
        room = cp.Parameter(len(p))
        rows += [costs <= level * room, level >= 0]
        found.cases = [
            [(room, formulas.envelope_inverse(measure, np.append(formulas.worst_tails(known, o), 1))[np.argsort(o)])]
            for o in orders
        ]
        return
    k = level if measure.kind == "CREM" else cp.Constant(1.0)
    if measure.utility == "exponential":
        rows.append(cp.ExpCone(costs / EXPONENTIAL_SCALE, k * ones, losses + k))
    else:
        rows += [losses >= s * costs - c * k for s, c in zip(*LINES[measure.utility], strict=True)]
    if measure.kind == "CREM":
        rows += [level >= 0, duals.scenario_mean(known, losses, rows) <= 0]
    elif measure.shape in formulas.INVERSE_S:
        # The risk rises with every loss, so it is enough that some losses above the true ones have this order.
        steps, weights = cp.Parameter((len(p) - 1, len(p))), cp.Parameter(len(p))
        rows += [steps @ losses >= 0, weights @ losses <= level]
        found.cases = []
        for order in orders:
            heights = np.minimum(formulas.distorted(measure, formulas.worst_tails(known, order)) + measure.margin, 1)
            own = np.diff(heights, prepend=0, append=1)[np.argsort(order)]
            found.cases.append([(steps, -np.diff(np.eye(len(p))[order], axis=0)), (weights, own)])
    elif (bands := formulas.bands(measure)) is not None:
        prices = _band_prices(bands[0])
        tops = cp.Variable(len(p))
        rows += [tops >= slope * losses - prices[j] for j, slope in enumerate(bands[1])]
        rows.append(bands[0] @ prices + duals.scenario_mean(known, tops, rows) <= level)
    else:
        rows.append(_layered(known, measure, losses, rows) <= level)


def _layered(known: Scenarios, measure: Measure, losses: cp.Expression, rows: list[cp.Constraint]) -> cp.Expression:
    """A concave distortion's risk is the cheapest way to cover the losses with layers on events."""
    events = _subsets(len(known.samples))[1:-1]
    base, layers = cp.Variable(), cp.Variable(len(events), nonneg=True)
    rows.append(losses <= base + layers @ events)
    base = base + measure.margin * cp.sum(layers)
    if known.divergence is None:
        return base + layers @ formulas.distorted(measure, events @ known.probabilities)
    # A layer's price, layer * h(q), is the least of its tangents slope * q + rest.
    slopes, rests = cp.Variable(len(events)), cp.Variable(len(events))
    if (measure.shape, measure.parameter) == ("ProportionalHazard", 0.5):
        rows.append(rotated(layers / 2, slopes, rests))
    else:
        r = measure.parameter if measure.shape == "Gini" else {("DualPower", 2): 1}[measure.shape, measure.parameter]
        rows.append(rotated(((1 + r) * layers - slopes) / 2, r * layers, rests))
    return base + cp.sum(rests) + duals.scenario_mean(known, slopes @ events, rows)


def _transported_quantile(component: Component, pieces: list[duals.Piece], level: cp.Variable, found: Epigraph) -> None:
    """Moving the nearest share alpha of the samples above the level must cost the radius. Some may be there already."""
    known, alpha, size = component.ambiguity, component.measure.alpha, len(component.ambiguity.samples)
    reach, short, kept = cp.Variable(), cp.Variable(size, nonneg=True), cp.Parameter(size)
    if len(pieces) == 1:
        steepness, scales = cp.norm(pieces[0][0], known.dual_norm), [1.0]
    else:  # joint rows have constant slopes
        steepness, scales = 1.0, np.linalg.norm(component.pieces[:, :-1, -1], known.dual_norm, axis=1)
    for (a, b), scale in zip(pieces, scales, strict=True):
        found.rows.append(reach - short <= cp.multiply(kept, level - known.samples @ a - b) / scale)
    found.rows += [reach >= 0, alpha * reach - cp.sum(short) / size >= known.radius * steepness]
    found.cases = [[(kept, 1 - failing)] for failing in _subsets(size) if failing.sum() < alpha * size]


def _premium(known: Independent, measure: Measure, a: cp.Expression, rows: list[cp.Constraint]) -> cp.Expression:
    """The risk of `a @ z` above its mean, for normal and bounded entries."""
    if measure.kind == "budget":
        threshold, sizes = cp.Variable(nonneg=True), cp.abs(cp.multiply(np.maximum(known.below, known.above), a))
        return formulas.omega(measure.alpha) * math.sqrt(a.size) * threshold + cp.sum(cp.pos(sizes - threshold))
    tau, terms = cp.Variable(nonneg=True), cp.Variable(a.size)
    for e, (kind, below, above) in enumerate(zip(known.kinds, known.below, known.above, strict=True)):
        if kind == "normal":
            rows.append(cp.quad_over_lin(above * a[e], tau) / 2 <= terms[e])
        elif kind == "bounded":
            ends = cp.Variable(2)
            rows.append(cp.ExpCone(a[e] * np.array([-below, above]) - terms[e], tau * np.ones(2), ends))
            rows.append(np.array([above, below]) @ ends <= (below + above) * tau)
        else:
            raise ValueError(f"A {kind} entry has no conic form. Draw it with integer variables only.")
    return cp.sum(terms) - math.log(measure.alpha) * tau
