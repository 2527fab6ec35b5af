"""Random ambiguity sets, with data of order 1."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from benchmarks.reliability import spec
from benchmarks.reliability.oracle.formulas import PHI

T = TypeVar("T")


def pick(rng: Generator, options: Sequence[T]) -> T:
    return options[rng.integers(len(options))]


def draw_set(rng: Generator, name: str, size: int, count: int, alpha: float) -> spec.Ambiguity:
    """A set of vectors of `size` entries, around `count` samples if it has any."""
    mean, std = rng.uniform(0.5, 1.5, size), rng.uniform(0.15, 0.6, size)
    root = std[:, None] * (np.eye(size) + rng.normal(0, 0.3, (size, size)))
    samples = mean + rng.normal(size=(count, size)) @ root.T
    below, above = std * rng.uniform(1, 3, (2, size))
    if rng.random() < 0.15:  # ties and duplicates
        samples = samples.round(1)
    if size > 2 and rng.random() < 0.1:  # a singular covariance
        root = root[:, 1:]
    weights = rng.uniform(0.5, 1.5, count) if rng.random() < 0.4 else np.ones(count)
    p = weights / weights.sum()
    # A radius well below alpha leaves a positive risk at the centre.
    ball = spec.Divergence(pick(rng, list(PHI)), alpha * rng.uniform(0.05, 0.4))
    match name:
        case "scenarios":
            return spec.Scenarios(samples, p)
        case "ball":
            return spec.Scenarios(samples, p, ball)
        case "variation":
            return spec.Scenarios(samples, p, spec.Divergence("Variation", ball.size))
        case "penalty":
            return spec.Scenarios(samples, p, spec.Divergence(ball.name, rng.uniform(0.3, 3), penalty=True))
        case "gaussian" | "gaussian ball":
            return spec.Gaussian(mean, root, ball if name == "gaussian ball" else None)
        case "uncorrelated":
            return spec.Moments(mean, np.diag(std))
        case "moments":
            return spec.Moments(mean, root, 0.0, pick(rng, (1.0, 1.0, 1.3)))
        case "margins":
            return spec.Moments(mean, root, rng.uniform(0.01, 0.3), rng.uniform(1, 1.5))
        case "polytope":
            means = np.array([mean, mean + rng.normal(0, 0.5, size) * std])
            return spec.Polytope(means, np.array([root @ root.T + np.diag(std**2) / 10, np.diag(std**2)]))
        case "marginals":
            width = pick(rng, (0.0, 0.05, 0.2)) * std
            return spec.Marginals(mean - width, mean + width, (mean + width) ** 2 + std**2)
        case "wasserstein" | "boxed":
            box = (samples.min(axis=0) - below / 3, samples.max(axis=0) + above / 3) if name == "boxed" else None
            return spec.Wasserstein(samples, alpha * rng.uniform(0.03, 0.6), pick(rng, (1, 2, np.inf)), box)
        case "lifted":
            deviation = np.minimum(below, above) * rng.uniform(0.2, 0.8) if rng.random() < 0.6 else None
            return spec.Lifted(mean, mean - below, mean + above, deviation)
    choices = {
        "normal": ["normal"],
        "bounded": ["bounded"],
        "normal and bounded": ["normal", "bounded"],
        "bounded and uniform": ["bounded", "uniform"],
        "any entries": ["normal", "bounded", "uniform"],
    }[name]
    kinds = tuple(choices[j % len(choices)] for j in rng.permutation(size))
    skewed = np.array(kinds) == "bounded"
    return spec.Independent(kinds, mean, np.where(skewed, below, std), np.where(skewed, above, std))
