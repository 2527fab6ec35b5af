"""Uniform samples of a divergence ball (Jin, Laeven and den Hertog, appendix EC.7)."""

import math

import numpy as np

from pyomo_dro.measures.divergences import Divergence

_NUDGE = 1e-9  # The chains start this far inside the simplex, because on a face most chords have no length.


def hit_and_run(
    divergence: Divergence, centre: np.ndarray, radius: float, size: int, steps: int, seed: int
) -> np.ndarray:
    """`size` independent chains, advanced together.

    A step draws a point of a random chord of the simplex, and shrinks the chord towards the current point until the
    draw is in the ball. That keeps the uniform distribution (Neal, Slice Sampling) and needs no search for the ends.
    """
    generator, points = np.random.default_rng(seed), np.tile(centre, (size, 1))
    inside = centre > 0
    free = inside | math.isfinite(divergence.slope_at_infinity)
    if not radius or free.sum() < 2:
        return points
    outside_price = divergence.slope_at_infinity if (free & ~inside).any() else 0.0
    points[:, free] += min(radius, 1) * _NUDGE * (1 / free.sum() - centre[free]) * (~inside & free).any()
    for _ in range(steps):
        directions = generator.normal(size=points.shape) * free
        directions -= free * directions.sum(axis=1, keepdims=True) / free.sum()
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = -points / directions
        low = np.where(directions > 0, reach, -np.inf).max(axis=1)
        high = np.where(directions < 0, reach, np.inf).min(axis=1)
        waiting = np.arange(size)
        for _ in range(200):
            step = generator.uniform(low[waiting], high[waiting])
            trial = points[waiting] + step[:, None] * directions[waiting]
            distance = divergence(trial[:, inside] / centre[inside]) @ centre[inside]
            fits = distance + outside_price * trial[:, ~inside].sum(axis=1) <= radius
            points[waiting[fits]] = trial[fits]
            low[waiting], high[waiting] = (
                np.where(step < 0, step, low[waiting]),
                np.where(step < 0, high[waiting], step),
            )
            waiting = waiting[~fits]
            if not len(waiting):
                break
    return points
