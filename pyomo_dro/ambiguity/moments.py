"""Sets that bound the first two moments (Jiang and Guan, Data-driven Chance Constrained Stochastic Program)."""

import math
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from pyomo_dro.ambiguity import late_labels
from pyomo_dro.ambiguity.base import AmbiguitySet
from pyomo_dro.ambiguity.bootstrap import moment_margins
from pyomo_dro.ambiguity.factors import FactorCovariance
from pyomo_dro.ambiguity.shrinkage import intensity
from pyomo_dro.ambiguity.uncertainty import Subspace, UncertaintySet
from pyomo_dro.ambiguity.uncertainty.arguments import broadcast, entry_name
from pyomo_dro.errors import DataError
from pyomo_dro.inputs import containers, rounding, tables
from pyomo_dro.inputs.containers import Numbers
from pyomo_dro.inputs.covariance import centred, covariance, factor, sample_moments
from pyomo_dro.inputs.labels import Labels, are_row_numbers
from pyomo_dro.inputs.loadings import common_root
from pyomo_dro.inputs.samples import Sample
from pyomo_dro.inputs.scalars import confidence_level, count, number
from pyomo_dro.tolerances import ACCUMULATED_ROUNDING


class _OnRequest:
    """The covariance of a factor model. Unlike a property, this gives way to a matrix that a set holds."""

    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else instance.factors.matrix


class CovarianceSet(AmbiguitySet):
    """A set with a central covariance `cov`, whose range holds the deviations from `mean` of all its members.

    A set with `factors` forms that matrix only when it is asked for, so rules use the other members.
    """

    cov: np.ndarray = _OnRequest()  # type: ignore[assignment]
    factors: FactorCovariance | None = None

    @property
    def spread(self) -> np.ndarray:
        return np.sqrt(np.diag(self.cov)) if self.factors is None else self.factors.spread

    @property
    def root(self) -> Any:
        """F with `F'F = cov`, and as many rows as its rank. For a large factor model it is sparse, with more rows."""
        return self._root if self.factors is None else self.factors.root

    def covariances(self, entries: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Of `slopes @ z[entries]` with every entry. `slopes` is a vector, or a matrix with one in each row."""
        return slopes @ self.cov[entries] if self.factors is None else self.factors.times(entries, slopes)

    def variances(self, slopes: np.ndarray, entries: np.ndarray | None = None) -> np.ndarray:
        """Of `slopes @ z`, or of `slopes @ z[entries]`."""
        if self.factors is not None:
            return self.factors.variances(np.arange(self.dimension) if entries is None else entries, slopes)
        cov = self.cov if entries is None else self.cov[entries[:, None], entries]
        return np.maximum((slopes @ cov * slopes).sum(axis=-1), 0)

    @cached_property
    def support(self) -> UncertaintySet:
        """The affine space that `cov` spans around the mean."""
        return Subspace(self.mean, self.root if self.factors is None else self.factors.span, labels=self.labels)

    @cached_property
    def _root(self) -> np.ndarray:
        return factor(self.cov)


class MomentSet(CovarianceSet):
    """All distributions whose mean and second moment are near `mean` and `cov`.

    `(E z - mean)' cov^-1 (E z - mean) <= gamma1`, and `E (z - mean)(z - mean)' <= gamma2 cov` in the
    semidefinite order. With a singular `cov`, z stays in the affine space that it spans.
    """

    _shown = ("mean", "cov", "gamma1", "gamma2")
    gamma1: float
    gamma2: float

    def __init__(self, mean: Numbers, cov: Numbers, gamma1: float = 0, gamma2: float = 1) -> None:
        parts = {"mean": tables.entry_values(mean, "mean"), "cov": tables.square_matrix(cov, "cov")}
        (mean, cov), labels = tables.aligned(parts)
        self._set(_rebuild=late_labels.for_moments(parts))
        self._set(mean=mean, cov=covariance(cov, "cov"), labels=labels, **_margins(gamma1, gamma2))

    @classmethod
    def from_factors(
        cls,
        mean: Numbers,
        loadings: Numbers,
        factor_cov: Numbers | None = None,
        specific_var: Numbers = 0,
        gamma1: float = 0,
        gamma2: float = 1,
    ) -> Self:
        """The set with the covariance `loadings @ factor_cov @ loadings.T + diag(specific_var)`, which is not formed.

        `loadings` has a row for each entry and a column for each factor. `factor_cov` is the identity by default.

        >>> MomentSet.from_factors([0, 0], [[1], [2]], specific_var=1).cov.tolist()
        [[2.0, 2.0], [2.0, 5.0]]
        """
        parts = {"mean": tables.entry_values(mean, "mean")}
        common, parts["loadings"] = common_root(loadings, factor_cov, parts["mean"])
        parts["specific_var"] = tables.entry_values(specific_var, "specific_var")
        (centre, order, specific), labels, late = broadcast(parts)
        if len(centre) != common.shape[1]:
            raise DataError(f"loadings has {common.shape[1]} rows, for {len(centre)} entries. Give one for each.")
        if specific.min() < 0:
            where = entry_name(labels, specific.argmin())
            raise DataError(f"specific_var is {specific.min():g} at {where}. It is a variance, so at least 0.")
        own = cls._of_factors(centre, FactorCovariance(common[:, order], specific), gamma1, gamma2)
        return own._with(labels=labels, _rebuild=late)

    @classmethod
    def _of_factors(cls, mean: np.ndarray, factors: FactorCovariance, gamma1: float, gamma2: float) -> Self:
        own = object.__new__(cls)
        own._set(mean=mean, factors=factors, labels=None, **_margins(gamma1, gamma2))
        return own

    @classmethod
    def from_samples(
        cls,
        samples: Numbers,
        confidence: float | None = None,
        *,
        resamples: int = 500,
        seed: int = 0,
        shrinkage: float | str | None = None,
    ) -> Self:
        """The set around the sample mean and covariance (divided by N), one observation in each row.

        With a `confidence`, a bootstrap chooses gamma1 and gamma2 so that the set holds the true distribution
        with about that probability. Without one there is no margin.

        `shrinkage` is the weight, from 0 to 1, of the mean variance times the identity; or "ledoit-wolf" to estimate
        the best. With fewer samples than entries, the covariance is kept as factors.
        """
        if confidence is not None and shrinkage:
            raise DataError(
                "confidence sizes the set around the sample covariance, not around a shrunk one. Leave one out, or "
                "give gamma1 and gamma2 to MomentSet yourself."
            )
        sample = Sample(samples)
        if len(sample.table) == 1 and confidence is not None:
            sample.unstack()
        table, margins = sample.table, (0.0, 1.0)
        if confidence is not None:
            margins = moment_margins(table, confidence_level(confidence), count(resamples, "resamples", 20), seed)
        mean, common = centred(table)
        weight = intensity(shrinkage, common)
        target = np.full(len(mean), weight and weight * np.vdot(common, common) / len(mean))
        factors = FactorCovariance(common * math.sqrt(1 - weight) if weight else common, target)
        own = (
            cls._of_factors(mean, factors, *margins) if len(table) < len(mean) else cls(mean, factors.matrix, *margins)
        )
        build = partial(cls.from_samples, confidence=confidence, resamples=resamples, seed=seed, shrinkage=shrinkage)
        return own._with(labels=sample.labels, _rebuild=late_labels.for_sample(build, sample))

    def __repr__(self) -> str:
        if self.factors is None:
            return super().__repr__()
        return self._printed(("mean", "factors", "gamma1", "gamma2")).replace("factors=", "cov=", 1)

    def __eq__(self, other: object) -> bool:
        """Factors equal a matrix that they give. Two sets of factors are compared as they are."""
        if isinstance(other, MomentSet) and (self.factors is None) != (other.factors is None):
            dense, factored = (self, other) if self.factors is None else (other, self)
            return np.array_equal(self.mean, other.mean) and dense == factored._with(cov=factored.cov, factors=None)
        return super().__eq__(other)

    __hash__ = CovarianceSet.__hash__

    def safety_factor(self, alpha: float) -> float:
        """How many deviations the worst upper alpha-quantile of any linear function lies above its mean."""
        if self.gamma1 / self.gamma2 > alpha:
            return math.sqrt(self.gamma2 / alpha)
        return math.sqrt(self.gamma1) + math.sqrt((1 - alpha) / alpha * (self.gamma2 - self.gamma1))

    def _select(self, entries: np.ndarray) -> Self:
        if self.factors is not None:
            return self._with(mean=self.mean[entries], factors=self.factors.select(entries))
        return self._with(mean=self.mean[entries], cov=self.cov[np.ix_(entries, entries)])


class MomentPolytope(CovarianceSet):
    """All distributions whose first two moments are those of a mixture of the listed means and covariances.

    `covs` holds covariances, not the paper's raw second moments. `mean` and `cov` are the even mixture's.
    """

    _shown = ("means", "covs")
    means: np.ndarray
    covs: np.ndarray

    def __init__(self, means: Numbers, covs: Numbers) -> None:
        means, names = containers.members(means, "means", 1)
        covs = _in_order(covs, names)
        if len(means) != len(covs) or not means:
            raise DataError(f"Give one covariance for each of at least one mean, not {len(covs)} for {len(means)}.")
        parts = {f"means[{i}]": tables.entry_values(mean, f"means[{i}]") for i, mean in enumerate(means)}
        parts |= {f"covs[{i}]": tables.square_matrix(cov, f"covs[{i}]") for i, cov in enumerate(covs)}
        arrays, labels = tables.aligned(parts)
        self._set(_rebuild=late_labels.for_vertices(names, parts))
        self._set(
            means=np.array(arrays[: len(means)]),
            covs=np.array([covariance(cov, f"covs[{i}]") for i, cov in enumerate(arrays[len(means) :])]),
            labels=labels,
        )
        mean, cov = self.mixture(np.full(len(means), 1 / len(means)))
        self._set(mean=mean, cov=cov)

    def mixture(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of the mixture with these weights."""
        mean, between = sample_moments(self.means, weights)
        return mean, between + np.tensordot(weights, self.covs, 1)

    def _select(self, entries: np.ndarray) -> Self:
        return self._with(
            means=self.means[:, entries],
            covs=self.covs[:, entries[:, None], entries],
            mean=self.mean[entries],
            cov=self.cov[np.ix_(entries, entries)],
        )


class MarginalMomentSet(AmbiguitySet):
    """All distributions with `mean_lower <= E z <= mean_upper` and `E z^2 <= second_moment`, entry by entry.

    The entries may depend on one another in any way. `second_moment` is raw: variance plus squared mean.
    """

    _shown = ("mean_lower", "mean_upper", "second_moment")
    mean_lower: np.ndarray
    mean_upper: np.ndarray
    second_moment: np.ndarray

    def __init__(self, mean_lower: Numbers, mean_upper: Numbers, second_moment: Numbers) -> None:
        given = {"mean_lower": mean_lower, "mean_upper": mean_upper, "second_moment": second_moment}
        parts = {name: tables.entry_values(values, name) for name, values in given.items()}
        (lower, upper, second), labels = tables.aligned(parts)
        upper = np.where(rounding.same_in_single(lower, upper), np.maximum(lower, upper), upper)
        second = _at_least_the_square(second, np.clip(0.0, lower, upper))
        self._set(mean_lower=lower, mean_upper=upper, second_moment=second, labels=labels)
        self._set(_rebuild=late_labels.for_moments(parts))
        for i in np.flatnonzero((lower > upper) | (second < self.nearest_mean**2 * (1 - ACCUMULATED_ROUNDING))):
            entry = f"entry {int(i) if labels is None else labels[i]!r}"
            if lower[i] > upper[i]:
                raise DataError(f"mean_lower ({lower[i]:g}) is above mean_upper ({upper[i]:g}) at {entry}. Swap them.")
            raise DataError(
                f"second_moment is {second[i]:g} at {entry}, below the square of every allowed mean, so the set is "
                "empty. It is the raw moment: pass variance + mean**2."
            )
        self._set(mean=np.mean(self.mean_range, axis=0))

    @property
    def nearest_mean(self) -> np.ndarray:
        """The allowed mean nearest to 0, which leaves the most room for variance."""
        return np.clip(0.0, self.mean_lower, self.mean_upper)

    @property
    def mean_range(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds on the mean, cut down to what the second moment allows."""
        reach = np.maximum(np.sqrt(self.second_moment), np.abs(self.nearest_mean))
        return np.maximum(self.mean_lower, -reach), np.minimum(self.mean_upper, reach)

    @property
    def spread(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.second_moment - self.nearest_mean**2, 0))

    @cached_property
    def support(self) -> UncertaintySet:
        """Any value for each entry that can have a variance."""
        varies = self.spread**2 > ACCUMULATED_ROUNDING * self.second_moment
        return Subspace(self.mean, self.spread * varies, labels=self.labels)

    def _select(self, entries: np.ndarray) -> Self:
        return self._with(**{name: getattr(self, name)[entries] for name in (*self._shown, "mean")})


def _margins(gamma1: float, gamma2: float) -> dict[str, float]:
    return {
        "gamma1": number(gamma1, "gamma1", at_least=0),
        "gamma2": number(gamma2, "gamma2", at_least=1, hint="Below 1 the set would exclude cov itself."),
    }


def _in_order(covs: Any, names: Labels | None) -> list[Any]:
    """The covariances in the order of the means. Labels that merely count stand for positions."""
    matrices, own = containers.members(covs, "covs", 2)
    if own is None or are_row_numbers(own) and set(own) != set(names or ()):
        return matrices
    if names is not None and are_row_numbers(names) and set(names) != set(own):
        names = None
    return [matrices[place] for place in tables.row_order(covs, own, "covs", names, "the means")]


def _at_least_the_square(second: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Second moments, raised where rounding has made a variance of 0 negative."""
    short = mean**2 - second
    if (short <= ACCUMULATED_ROUNDING * second).all():
        return second
    values = np.array([second, mean])
    error = rounding.decimal_error(values) + rounding.SINGLE * np.abs(values) * rounding.shows_single(values)
    return np.where((short > 0) & (short <= error[0] + 2 * np.abs(mean) * error[1]) & (second >= 0), mean**2, second)


MOMENT_SETS = (MomentSet, MomentPolytope, MarginalMomentSet)
