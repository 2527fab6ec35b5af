"""A frozen distribution of `scipy.stats`, behind the few functions that we need of it."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from pyomo_dro.ambiguity.cells import MASSES, cell_means
from pyomo_dro.errors import DataError
from pyomo_dro.inputs.frozen import Frozen

_RAREST = 1e-15  # SciPy's quantiles of a discrete distribution resolve no smaller tail.
_FURTHER = 8  # times the range between those quantiles
_MOST_VALUES = 100_000  # A discrete distribution with more values than this is treated as a continuous one.


def is_scipy(value: object) -> bool:
    return any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)


class SciPyLaw(Frozen):
    """It takes both of SciPy's interfaces: `stats.gamma(2)` and `stats.Normal(mu=0, sigma=1)`.

    `deviation` is the standard deviation if it `has_variance`, and else half the range of the middle 68%.
    """

    distribution: Any
    mean: float
    deviation: float
    has_variance: bool
    lower: float
    upper: float

    def __init__(self, distribution: Any) -> None:
        self._set(distribution=distribution)
        if not hasattr(distribution, "support"):
            raise DataError(
                f"A marginal is the distribution of one number, which a {type(distribution).__name__} is not. "
                "For several dependent entries use dro.Gaussian, or dro.Scenarios with a sample."
            )
        try:
            with np.errstate(all="ignore"):
                variance = distribution.var() if self._is_classic else distribution.variance()
                mean, (lower, upper) = distribution.mean(), distribution.support()
        except TypeError:
            raise DataError(f"{self!r} lacks its parameters. Call it with them, as in stats.gamma(2).") from None
        if np.ndim(mean):
            raise DataError(f"{self!r} has arrays as its parameters. Give a list with one distribution for each entry.")
        if np.isnan([lower, upper]).any():
            raise DataError(f"SciPy does not allow the parameters of {self!r}. See its page in scipy.stats.")
        if not math.isfinite(mean):
            raise DataError(f"{self!r} has no finite mean, so its risks are infinite. Truncate it, or use a sample.")
        width = math.sqrt(max(variance, 0)) if math.isfinite(variance) else np.ptp(self.at(np.array([-1.0, 1.0]))) / 2
        self._set(has_variance=math.isfinite(variance))
        self._set(mean=float(mean), deviation=float(width), lower=float(lower), upper=float(upper))

    @property
    def _is_classic(self) -> bool:
        return hasattr(self.distribution, "ppf")

    @property
    def _listed(self) -> Any:
        """The distribution, if it was given by its values `xk` and their probabilities `pk`."""
        own = getattr(self.distribution, "dist", self.distribution)
        return own if hasattr(own, "xk") else None

    @property
    def family(self) -> str:
        own = getattr(self.distribution, "dist", self.distribution)
        return str(getattr(own, "name", None) or type(own).__name__)

    def __repr__(self) -> str:
        given = [*map(str, getattr(self.distribution, "args", ()))]
        given += [f"{name}={value}" for name, value in getattr(self.distribution, "kwds", {}).items()]
        return f"{self.family}({', '.join(given)})"

    def at(self, scores: np.ndarray) -> np.ndarray:
        """The quantiles at the levels that these normal scores have. Each tail is counted from its own end."""
        own, tails, found = self.distribution, special.ndtr(-np.abs(scores)), np.empty(np.shape(scores))
        below, above = (own.ppf, own.isf) if self._is_classic else (own.icdf, own.iccdf)
        with np.errstate(all="ignore"):
            for side, quantile in ((scores <= 0, below), (scores > 0, above)):
                values = quantile(np.maximum(tails[side], _RAREST * self.is_discrete))
                if (lost := ~np.isfinite(values)).any():  # some families compute 1 - tail, which rounds to 1
                    values[lost] = quantile(np.maximum(tails[side][lost], _RAREST))
                found[side] = values
        return found

    def tail(self, levels: np.ndarray, sign: float) -> np.ndarray:
        """The probability that `sign z` exceeds each level, for a sign of 1 or -1."""
        own = self.distribution
        if sign > 0:
            return own.sf(levels) if self._is_classic else own.ccdf(levels)
        return own.cdf(np.nextafter(-levels, -np.inf))

    @cached_property
    def is_discrete(self) -> bool:
        kinds = type(getattr(self.distribution, "dist", self.distribution)).__mro__
        return any("discrete" in kind.__name__.lower() for kind in kinds)

    def cumulant(self, t: float) -> tuple[float, float]:
        """`log E exp(t (z - mean))` and its derivative, on the atoms. The tail must be light enough for them."""
        values, masses = self.atoms
        powers = t * (values - self.mean) + np.log(masses)
        return max(float(total := special.logsumexp(powers)), 0.0), float(np.exp(powers - total) @ (values - self.mean))

    @cached_property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """The outcomes or, for a continuous distribution, the mean in each of many cells, with their probabilities."""
        if self.outcomes is None:
            return cell_means(self.at), MASSES
        first, last = self.outcomes[0][[0, -1]]
        if self._listed is not None or (first, last) == (self.lower, self.upper):
            return self.outcomes
        # The probabilities themselves reach further than the quantiles, and as far as the cells do.
        more = min(_FURTHER * (last - first + 1), _MOST_VALUES)
        values = np.arange(max(first - more, self.lower), min(last + more, self.upper) + 0.5)
        p = self.distribution.pmf(values)
        return values[p >= MASSES[0]], p[p >= MASSES[0]] / p.sum()

    @cached_property
    def outcomes(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The values and the probabilities of a discrete distribution, but for those too rare to resolve."""
        if not self.is_discrete:
            return None
        own, (first, last) = self.distribution, self.at(np.array([-np.inf, np.inf]))
        if (listed := self._listed) is not None:
            values, p = listed.xk + (self.lower - listed.xk.min()), listed.pk
        elif last - first < _MOST_VALUES:
            values = np.arange(first, last + 0.5)
            p = own.pmf(values)
        else:
            return None
        return values[p > 0].astype(float), p[p > 0] / p.sum()
