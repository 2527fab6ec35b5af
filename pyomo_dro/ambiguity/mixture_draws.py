"""Draws from the known distributions among a mixture's parts."""

from typing import Any

import numpy as np

from pyomo_dro.ambiguity.draws import Draws, can_draw, drawn, is_drawn
from pyomo_dro.ambiguity.mixture import Mixture, mixed
from pyomo_dro.ambiguity.pooled import PooledScenarios, WeightedPool


@can_draw.register
def _(ambiguity: Mixture) -> bool:
    return any(can_draw(ambiguity.parts[k]) for k in ambiguity.live)


@drawn.register
def _(ambiguity: Mixture, size: int, seed: int) -> Any:
    """Each part gets `size` draws of its own, so that a rare one is resolved as well as the others."""
    seeds = np.random.default_rng(seed).integers(2**62, size=len(ambiguity.parts)).tolist()
    parts = [drawn(own, size, seeds[k]) if can_draw(own) else own for k, own in enumerate(ambiguity.parts)]
    found = mixed(parts, ambiguity.weights, ambiguity.names, ambiguity.images)._with(labels=ambiguity.labels)
    if isinstance(found, WeightedPool):
        return found._with(center=_as_draws(found.center))
    return _as_draws(found) if isinstance(found, PooledScenarios) else found


@is_drawn.register
def _(ambiguity: Mixture) -> bool:
    return any(is_drawn(ambiguity.parts[k]) for k in ambiguity.live)


def _as_draws(scenarios: Any) -> Draws:
    return Draws._of(scenarios.samples, scenarios.probabilities)._with(labels=scenarios.labels)
