"""Estimates from fresh draws of a known distribution, each with a confidence interval."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.draws import drawn
from pyomo_dro.worst_case.deadline import require_time
from pyomo_dro.worst_case.evaluation import Evaluation

_REPLICATES = 8
_FRESH = 2**40  # The first seed, far from any that a user would give to a solve.
_CONFIDENCE = 0.95
_DRAWS, _BATCHES = 400_000, 8


def estimate(ambiguity: AmbiguitySet, value_on: Callable[[AmbiguitySet], float], size: int) -> Evaluation:
    """The value on one large sample, with an interval from independent ones of this `size`, an eighth as large.

    A tail's risk on a sample is biased. The small samples lie further off on the same side, so their distance from
    the large one widens the interval by more than that bias.
    """
    found = []
    for k, count in enumerate([size * _REPLICATES] + [size] * _REPLICATES):
        require_time()
        found.append(value_on(drawn(ambiguity, count, _FRESH + k)))
    if not np.isfinite(found).all():
        value = max(found[0], float(np.median(found)))
        return Evaluation(value, False, interval=(min(found), max(found)))
    value, small = found[0], np.array(found[1:])
    error = special.stdtrit(_REPLICATES - 1, (1 + _CONFIDENCE) / 2) * small.std(ddof=1) / math.sqrt(_REPLICATES)
    reach = float(error + abs(value - small.mean()))
    return Evaluation(value, False, interval=(value - reach, value + reach))


def simulated_bound(failing: Callable[[int, int], np.ndarray]) -> float:
    """A 99.9% upper bound on a probability. `failing` says which of so many draws, with this seed, are in the event."""
    failures = 0
    for seed in range(10**6, 10**6 + _BATCHES):
        require_time()
        failures += int(failing(_DRAWS // _BATCHES, seed).sum())
    return float(special.betaincinv(failures + 1, _DRAWS - failures, 0.999)) if failures < _DRAWS else 1.0
