"""Random sets, whose entries have means near 1.5 and deviations near 0.5."""

import math

import numpy as np
from numpy.random import Generator

from benchmarks.reliability import spec
from benchmarks.reliability.drawing.sets import pick

_LAWS = {  # the shapes, the location and the scale
    "norm": ((), 1.5, 0.5),
    "uniform": ((), 0.5, 2.0),
    "gamma": ((4.0,), 0.0, 0.35),
    "expon": ((), 0.8, 0.5),
    "lognorm": ((0.35,), 0.0, 1.4),
    "t": ((5.0,), 1.5, 0.4),
    "beta": ((2.0, 3.0), 0.3, 3.0),
    "triang": ((0.3,), 0.3, 2.6),
    "logistic": ((), 1.5, 0.3),
    "weibull_min": ((2.0,), 0.2, 1.4),
    "truncnorm": ((-1.5, 2.5), 1.4, 0.6),
}


def _mean(rng: Generator, d: int) -> np.ndarray:
    return rng.uniform(1, 2, d)


def _root(rng: Generator, d: int) -> np.ndarray:
    return np.diag(rng.uniform(0.3, 0.7, d)) + np.tril(rng.uniform(-0.4, 0.4, (d, d)), -1)


def _samples(rng: Generator, d: int, most: int) -> np.ndarray:
    return rng.uniform(0.5, 2.5, (rng.integers(2, most + 1), d))


def _box(rng: Generator, d: int) -> tuple[np.ndarray, np.ndarray]:
    return rng.uniform(-0.5, 0.4, d), rng.uniform(2.6, 4, d)


def gaussian(rng: Generator, d: int) -> spec.Gaussian:
    return spec.Gaussian(_mean(rng, d), _root(rng, d))


def normal_ball(rng: Generator, d: int) -> spec.Gaussian:
    name = pick(rng, ("KL",) * 4 + ("ModifiedChiSquared",) * 4 + ("ChiSquared",))
    return spec.Gaussian(_mean(rng, d), _root(rng, d), spec.Divergence(name, rng.uniform(0.01, 0.1)))


def kernel(rng: Generator, d: int) -> spec.Kernel:
    return spec.Kernel(_samples(rng, d, 6), rng.uniform(0.25, 0.5, d))


def _law(rng: Generator, name: str, native: bool) -> spec.Law:
    shapes, loc, scale = _LAWS[name]
    return spec.Law(name, shapes, loc + rng.uniform(-0.2, 0.2), scale * rng.uniform(0.8, 1.2), native)


def independent(rng: Generator, d: int) -> spec.Laws:
    return spec.Laws(tuple(_law(rng, pick(rng, ("norm", "uniform")), True) for _ in range(d)))


def scipy_laws(rng: Generator, d: int) -> spec.Laws:
    if d == 1 and rng.random() < 0.1:
        return spec.Laws((spec.Law("poisson", (rng.uniform(1, 2),)),))
    return spec.Laws(tuple(_law(rng, pick(rng, list(_LAWS)), False) for _ in range(d)))


def moments(rng: Generator, d: int) -> spec.Moments:
    return spec.Moments(_mean(rng, d), _root(rng, d), *pick(rng, ((0, 1), (0, 1), (0.05, 1.2), (0.5, 1.5))))


def polytope(rng: Generator, d: int) -> spec.Polytope:
    roots = np.array([_root(rng, d) for _ in range(rng.integers(2, 4))])
    return spec.Polytope(np.array([_mean(rng, d) for _ in roots]), roots @ roots.transpose(0, 2, 1))


def marginals(rng: Generator, d: int) -> spec.Marginals:
    mean, width = _mean(rng, d), rng.uniform(0.01, 0.1, d)
    return spec.Marginals(mean - width, mean + width, (mean + width) ** 2 + rng.uniform(0.05, 0.4, d))


def lifted(rng: Generator, d: int) -> spec.Lifted:
    return spec.Lifted(_mean(rng, d), *_box(rng, d), rng.uniform(0.2, 0.6, d) if rng.random() < 0.7 else None)


def ball(rng: Generator, d: int, order: float = 1, boxed: bool | None = None) -> spec.Wasserstein:
    boxed = rng.random() < 0.5 if boxed is None else boxed
    norm = math.inf if boxed and order == math.inf else pick(rng, (1, 2, math.inf))
    return spec.Wasserstein(_samples(rng, d, 4), rng.uniform(0.03, 0.4), norm, _box(rng, d) if boxed else None, order)


def scenarios(rng: Generator, d: int, size: int | None = None) -> spec.Scenarios:
    samples = rng.uniform(0.5, 2.5, (size or rng.integers(3, 9), d))
    return spec.Scenarios(samples, rng.dirichlet(np.full(len(samples), 4)))


def scenario_ball(rng: Generator, d: int, size: int | None = None) -> spec.Scenarios:
    name = pick(rng, ("KL", "KL", "Burg", "ChiSquared", "ModifiedChiSquared", "Variation", "Hellinger"))
    centre = scenarios(rng, d, size)
    return spec.Scenarios(centre.samples, centre.probabilities, spec.Divergence(name, rng.uniform(0.01, 0.2)))


def bounds(rng: Generator, d: int, size: int | None = None) -> spec.Bounds:
    centre = scenarios(rng, d, size)
    p = centre.probabilities
    return spec.Bounds(centre.samples, p * rng.uniform(0, 1, len(p)), np.minimum(p * rng.uniform(1, 2, len(p)), 1))


def mixture(rng: Generator, d: int, kinds: tuple, weights: tuple = (scenarios, scenario_ball, bounds)) -> spec.Mixture:
    parts = tuple(pick(rng, kinds)(rng, d) for _ in range(rng.integers(2, 4)))
    return spec.Mixture(parts, pick(rng, weights)(rng, 1, len(parts)))
