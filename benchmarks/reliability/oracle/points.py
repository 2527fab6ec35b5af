"""What a point breaks and what it costs, by the definitions."""

import numpy as np

from benchmarks.reliability.oracle import definitions
from benchmarks.reliability.spec import Component, Spec
from benchmarks.reliability.tolerances import FEASIBILITY


def broken_row(spec: Spec, x: np.ndarray, tolerance: float = FEASIBILITY) -> str | None:
    """The first bound, fixed value, row or link that x breaks."""
    lower, upper = spec.lower.copy(), spec.upper.copy()
    lower[list(spec.fixed)] = upper[list(spec.fixed)] = list(spec.fixed.values())
    beyond = np.maximum(lower - x, x - upper) / np.maximum(1, np.abs(x))
    if beyond.max() > tolerance:
        return f"variable {beyond.argmax()} is out of its bounds by {beyond.max():.2g}"
    for i, row in enumerate(spec.rows):
        value = row.coefficients @ x
        excess = max(row.lower - value, value - row.upper)
        if excess > tolerance * max(1, np.abs(row.coefficients * x).max()):
            return f"row {i} is broken by {excess:.2g}"
    for link in spec.links:
        if (excess := x[link.amount] - link.big_m * x[link.switch]) > tolerance * max(1, x[link.amount]):
            return f"the big-M link of variable {link.amount} is broken by {excess:.2g}"
    return None


def size_of(component: Component, x: np.ndarray) -> float:
    """The scale against which a component's excess is measured."""
    return max(1, abs(component.limit), np.abs(definitions.lines_at(component, x)).max())


def broken_component(spec: Spec, x: np.ndarray, tolerance: float = FEASIBILITY) -> str | None:
    for i, component in enumerate(spec.components):
        slack = tolerance * size_of(component, x)
        if component.role != "objective" and not definitions.holds(component, x, slack):
            factor = next((f for f in (1e4, 1e3, 100, 10) if not definitions.holds(component, x, f * slack)), 1)
            return f"component {i} is broken by more than {factor * slack:.2g}"
    return None


def objective(spec: Spec, x: np.ndarray, slack: float = definitions.ROUNDING) -> float:
    squares = 0 if spec.squares is None else np.sum((spec.squares @ x) ** 2)
    risks = sum(part.weight * definitions.risk(part, x, slack) for part in spec.components if part.role == "objective")
    return float(spec.costs @ x + spec.constant + squares + risks)
