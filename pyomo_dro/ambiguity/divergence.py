"""Sets around a known distribution, measured by a phi-divergence."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyomo_dro.ambiguity import late_labels
from pyomo_dro.ambiguity.bounds import ProbabilityBounds
from pyomo_dro.ambiguity.densities import Gaussian, KernelDensity
from pyomo_dro.ambiguity.hit_and_run import hit_and_run
from pyomo_dro.ambiguity.neighbourhood import Neighbourhood
from pyomo_dro.ambiguity.pooled import WeightedPool
from pyomo_dro.ambiguity.scenarios import Scenarios
from pyomo_dro.errors import DataError, UnsupportedError
from pyomo_dro.inputs.frozen import instance
from pyomo_dro.inputs.scalars import count, number
from pyomo_dro.measures.divergences import Divergence


class _Divergent(Neighbourhood):
    """Distributions, each at some divergence from a centre."""

    divergence: Divergence

    def _surround(self, center: Any, kinds: tuple[type, ...] | type, divergence: Divergence, **arguments: Any) -> None:
        example = "dro.Scenarios(samples)" + ", a dro.Gaussian or a dro.KernelDensity" * isinstance(kinds, tuple)
        self._set(center=instance(center, kinds, "center", example))
        self._set(divergence=instance(divergence, Divergence, "divergence", "dro.divergences.KL()"))
        self._set(mean=center.mean, labels=center.labels)
        if center._rebuild is not None:
            kind: Callable[..., Any] = type(self)
            build = partial(kind, divergence=divergence, **arguments)
            self._set(_rebuild=partial(late_labels.around, build, center._rebuild))

    @property
    def _possible(self) -> np.ndarray:
        if self._is_known or math.isinf(self.divergence.slope_at_infinity):
            return np.flatnonzero(self.center.probabilities)
        return np.arange(len(self.center))


class DivergenceBall(_Divergent):
    """All distributions within `radius` of `center`.

    A `confidence` gives the radius `phi''(1) chi2(bins - 1, confidence) / (2 sample_size)`, at which the ball holds
    the true distribution asymptotically. Around `Scenarios`, `bins` is by default their number, and so is
    `sample_size` unless they come from `histogram`. Around a density the radius is a rule of thumb, and needs `bins`.
    """

    _shown = ("center", "divergence", "radius")
    radius: float
    sample_size: float | None

    def __init__(
        self,
        center: Any,
        divergence: Divergence,
        radius: float | None = None,
        confidence: float | None = None,
        sample_size: float | None = None,
        bins: int | None = None,
    ) -> None:
        given = {"radius": radius, "confidence": confidence, "sample_size": sample_size, "bins": bins}
        self._surround(center, (Scenarios, Gaussian, KernelDensity), divergence, **given)
        if (radius is None) == (confidence is None):
            raise DataError("A DivergenceBall needs exactly one of radius and confidence.")
        if confidence is not None:
            sample_size = getattr(center, "sample_size", None) if sample_size is None else sample_size
            bins = len(center) if bins is None and isinstance(center, Scenarios) else bins
            if sample_size is None or bins is None:
                raise DataError("Around a density, a confidence needs bins= and sample_size=. Give those, or a radius.")
            radius = divergence.radius(confidence, sample_size, bins)
        size = None if sample_size is None else number(sample_size, "sample_size", above=0)
        self._set(radius=number(radius, "radius", at_least=0), sample_size=size)

    @property
    def _is_known(self) -> bool:
        return not self.radius

    def sample(self, size: int, seed: int = 0, thinning: int | None = None) -> np.ndarray:
        """Probability vectors, one in each row, about uniform on the ball, by hit-and-run.

        `thinning` is the number of steps that each takes from the centre; the default grows with the dimension.
        """
        if not isinstance(self.center, Scenarios):
            raise UnsupportedError("Only a ball around Scenarios can be sampled.")
        steps = min(20 + 2 * len(self.center) ** 2, 1000) if thinning is None else count(thinning, "thinning")
        return hit_and_run(self.divergence, self.center.probabilities, self.radius, count(size, "size"), steps, seed)


class DivergencePenalty(_Divergent):
    """All distributions on the scenarios, with `weight` times the divergence from `center` taken off their risk."""

    _shown = ("center", "divergence", "weight")
    weight: float

    def __init__(self, center: Scenarios, divergence: Divergence, weight: float) -> None:
        self._surround(center, Scenarios, divergence, weight=weight)
        self._set(weight=number(weight, "weight", above=0))


REWEIGHTED_SETS = (ProbabilityBounds, WeightedPool)
"""The sets around scenarios in which an event's worst probability does not follow from its nominal one."""
FINITE_SETS = (Scenarios, DivergenceBall, DivergencePenalty, *REWEIGHTED_SETS)
FiniteSet = Scenarios | DivergenceBall | DivergencePenalty | ProbabilityBounds | WeightedPool


def centre_of(ambiguity: object) -> Any:
    return ambiguity.center if isinstance(ambiguity, Neighbourhood) else ambiguity


def is_known(ambiguity: object) -> bool:
    """Whether the set holds its centre alone."""
    return not isinstance(ambiguity, Neighbourhood) or ambiguity._is_known


def possible(ambiguity: FiniteSet) -> np.ndarray:
    """The scenarios to which some member of a finite set gives probability."""
    return np.flatnonzero(ambiguity.probabilities) if isinstance(ambiguity, Scenarios) else ambiguity._possible


def possible_probabilities(ambiguity: FiniteSet) -> np.ndarray:
    """The nominal probabilities of those scenarios."""
    return centre_of(ambiguity).probabilities[possible(ambiguity)]
