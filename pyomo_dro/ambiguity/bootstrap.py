"""Margins for estimated moments, by the bootstrap."""

import numpy as np

from pyomo_dro.ambiguity.factors import FactorCovariance
from pyomo_dro.errors import DataError
from pyomo_dro.inputs.covariance import centred, sample_moments

_SINGULAR = 1e-10  # A resample with less variance than this, in whitened units, has lost a direction.


def moment_margins(samples: np.ndarray, confidence: float, resamples: int, seed: int) -> tuple[float, float]:
    """gamma1 and gamma2 with which a `MomentSet` holds the true distribution with about this confidence.

    The sample stands in for the truth, and each resample for the data. Both margins are taken at the same rank
    among the resamples: the least at which the wanted share of resamples is covered by both at once.
    """
    mean, deviations = centred(samples)
    known = FactorCovariance(deviations, np.zeros(len(mean)))
    root = np.asarray(known.root)
    size, rank = len(samples), len(root)
    if not rank and size > 1:
        return 0.0, 1.0
    margins = np.full((resamples, 2), np.inf)
    if size > rank + 1:
        units = np.where(known.spread > 0, known.spread, 1.0)
        white = np.linalg.lstsq((root / units).T, ((samples - mean) / units).T)[0].T
        generator = np.random.default_rng(seed)
        margins = np.array([_needed(white[generator.integers(size, size=size)]) for _ in range(resamples)])
    ordered = np.sort(margins, axis=0)
    ranks = np.maximum(*(np.searchsorted(ordered[:, k], margins[:, k]) for k in range(2)))
    gamma1, gamma2 = ordered[int(np.quantile(ranks, confidence, method="higher"))]
    if not np.isfinite(gamma2):
        raise DataError(
            f"{size} samples are too few to bound the moments of {samples.shape[1]} entries with confidence "
            f"{confidence:g}. Use at least twice as many samples as entries, and 10 or more; or leave confidence "
            "out and give gamma1 and gamma2 to MomentSet yourself."
        )
    return float(gamma1), max(float(gamma2), 1.0)


def _needed(resample: np.ndarray) -> tuple[float, float]:
    """The least margins around the resample's moments that hold a distribution with mean 0 and covariance I."""
    shift, cov = sample_moments(resample)
    variances, axes = np.linalg.eigh(cov)
    if variances[0] < _SINGULAR:
        return np.inf, np.inf
    error = axes.T @ shift / np.sqrt(variances)
    return float(error @ error), float(np.linalg.eigvalsh(np.diag(1 / variances) + np.outer(error, error))[-1])
