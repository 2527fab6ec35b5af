"""The units and the manner in which a spec is written for Pyomo. None of it changes the problem."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.reliability.drawing.sets import pick
from benchmarks.reliability.oracle.formulas import INVERSE_S, bands
from benchmarks.reliability.spec import Component, Lifted, Moments, Polytope, Scenarios, Spec, Wasserstein

SMALLEST, LARGEST = 1e-4, 1e9


def with_units(rng: Generator, spec: Spec, unit: float | None = None) -> Spec:
    """Amounts share `unit` if it is given. Otherwise a quarter of the models stay in units of 1.

    A row or an objective is measured in about the largest unit of its variables, as a sum of money is. So the user's
    own rows never hold coefficients that a solver would drop.
    """
    if unit is None and rng.random() < 0.25:
        return spec
    units = np.full(spec.size, unit or pick(rng, (1e-4, 1e-2, 1, 1, 1e2, 1e4, 1e6, 1e8, 1e9)), float)
    if unit is None and rng.random() < 0.4:
        units = np.clip(units * 10.0 ** rng.integers(-3, 3, spec.size), SMALLEST, LARGEST)
    units[spec.integer] = 1

    def measured(used: np.ndarray, factors: tuple[float, ...]) -> float:
        return float(np.clip(units[used].max(initial=SMALLEST) * pick(rng, factors), SMALLEST, LARGEST))

    components = []
    for component in spec.components:
        data = pick(rng, (1e-4, 1e-2, 1e-2, 1, 1, 1e3, 1e6))
        cost = measured(component.pieces[:, :, :-1].any(axis=(0, 1)), (data,))
        if not component.pieces[:, :-1, :-1].any():  # demands are in the units of what meets them
            data = cost = measured(component.pieces[:, -1, :-1].any(axis=0), (1,))
        entries = np.full(component.pieces.shape[1] - 1, data, float)
        if not isinstance(component.ambiguity, Wasserstein) and rng.random() < 0.25:
            entries = np.clip(entries * 10.0 ** rng.integers(-3, 4, len(entries)), SMALLEST, LARGEST)
        components.append(replace(component, data_units=entries, cost_unit=cost))
    risks = [part.value_unit for part in components if part.role == "objective"]
    own = measured(np.ones(spec.size, bool), (1e-2, 1, 1, 1e3))
    return replace(
        spec,
        units=units,
        rows=tuple(replace(row, unit=measured(row.coefficients != 0, (1, 1, 1, 1e-2, 1e3))) for row in spec.rows),
        components=tuple(components),
        objective_unit=risks[0] if risks and (is_plain_risk(spec) or risks[0] >= 1e-4 * units.max()) else own,
    )


def is_plain_risk(spec: Spec) -> bool:
    """Whether the objective is one risk and nothing else."""
    weights = [part.weight for part in spec.components if part.role == "objective"]
    return weights == [1] and not (spec.costs.any() or spec.constant or spec.maximize) and spec.squares is None


def with_engine(rng: Generator, spec: Spec) -> Spec:
    """Sometimes name an engine that takes the model."""
    able = []
    if spec.squares is None and all(map(_is_linear, spec.components)):
        able.append("highs")
    if not (spec.integer.any() or spec.whole_units or any(map(_branches, spec.components))):
        able.append("clarabel")
    if not any(map(_may_need_lmis, spec.components)):
        able.append("scip")
    return replace(spec, engine=pick(rng, able)) if able and rng.random() < 0.2 else spec


def _is_linear(component: Component) -> bool:
    known, measure = component.ambiguity, component.measure
    if measure.utility == "exponential" or (measure.kind not in ("VaR", "CREM") and bands(measure) is None):
        return False
    if isinstance(known, Scenarios):
        return known.divergence is None or known.divergence.name == "Variation" or measure.kind == "VaR"
    return isinstance(known, Lifted) or (isinstance(known, Wasserstein) and known.norm != 2)


def _branches(component: Component) -> bool:
    sampled = isinstance(component.ambiguity, Scenarios | Wasserstein) and component.methods[0] != "cvar"
    return (sampled and component.measure.kind in ("VaR", "PEM")) or component.measure.shape in INVERSE_S


def _may_need_lmis(component: Component) -> bool:
    one_cone = len(component.pieces) == 1 and component.measure.kind in ("VaR", "CVaR")
    return isinstance(component.ambiguity, Moments | Polytope) and (not one_cone or component.methods[0] == "lmi")
