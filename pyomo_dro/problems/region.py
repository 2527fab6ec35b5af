"""What the rest of the model says about a problem's variables."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_dro.tolerances import TIGHT


@dataclass(frozen=True, eq=False)
class RuleRange:
    """What its bounds imply for a decision rule's intercept and slopes, which are the variables in `columns`.

    At N points it is within h of `middle`, so the vector of those deviations is no longer than `h sqrt(N)`. That is an
    ellipsoid: `w @ x` is at most `w[0] middle + |w @ reach|`, unless `w @ open` is not 0. A column of -1 is absent.
    """

    columns: np.ndarray
    middle: float
    reach: np.ndarray
    open: np.ndarray

    @staticmethod
    def through(columns: np.ndarray, points: np.ndarray, lower: float, upper: float) -> "RuleRange":
        """`points` has a column for each of the rule's terms."""
        centre, units = points.mean(axis=0), np.ptp(points, axis=0)
        units = np.where(units > 0, units, np.maximum(np.abs(centre), 1))
        white = np.column_stack([np.ones(len(points)), (points - centre) / units])
        _, sizes, axes = np.linalg.svd(white, full_matrices=len(white) < white.shape[1])
        rank = np.count_nonzero(sizes > TIGHT * sizes[0])
        to_white = np.diag(np.append(1.0, 1 / units))
        to_white[0, 1:] = -centre / units
        radius = (upper - lower) / 2 * np.sqrt(len(points))
        reach = to_white @ axes[:rank].T * (radius / sizes[:rank])
        return RuleRange(columns, (lower + upper) / 2, reach, to_white @ axes[rank:].T)

    def maxima(self, slopes: np.ndarray) -> np.ndarray:
        own = np.where(self.columns >= 0, slopes[:, self.columns], 0.0)
        is_open = np.abs(own @ self.open).sum(axis=1) > TIGHT * np.abs(own) @ np.abs(self.open).sum(axis=1)
        return np.where(is_open, np.inf, own[:, 0] * self.middle + np.linalg.norm(own @ self.reach, axis=1))


@dataclass(frozen=True, eq=False)
class Region:
    """A box, and perhaps one budget `low <= weights @ x <= high` with weights of at least 0.

    `log_choices` is the logarithm of the number of values that all the model's integer variables can take.
    """

    lower: np.ndarray
    upper: np.ndarray
    budget: tuple[np.ndarray, float, float] | None = None
    log_choices: float = 0.0
    rules: tuple[RuleRange, ...] = ()
    open_rule: str = ""
    """The name of an adaptive variable whose values are not known to be bounded."""

    def restricted(self, columns: np.ndarray) -> "Region":
        """For these columns, which may run past ours: such variables are free."""
        width = max(int(columns.max(initial=-1)) + 1 - len(self.lower), 0)
        lower, upper = np.append(self.lower, [-np.inf] * width), np.append(self.upper, [np.inf] * width)
        found = replace(self, lower=lower[columns], upper=upper[columns])
        if self.rules:
            places = np.full(len(lower) + 1, -1)
            places[columns] = np.arange(len(columns))
            rules = (replace(rule, columns=places[rule.columns]) for rule in self.rules)
            found = replace(found, rules=tuple(rule for rule in rules if (rule.columns >= 0).any()))
        if self.budget is None:
            return found
        weights, low, high = np.append(self.budget[0], [0.0] * width), *self.budget[1:]
        rest = np.setdiff1d(np.flatnonzero(weights), columns)
        budget = weights[columns], low - weights[rest] @ upper[rest], high - weights[rest] @ lower[rest]
        return replace(found, budget=budget)

    @property
    def _in_rules(self) -> np.ndarray:
        return np.isin(np.arange(len(self.lower)), [column for rule in self.rules for column in rule.columns])

    @property
    def open_ended(self) -> np.ndarray:
        """Which variables lack a bound."""
        return ~np.isfinite(self.upper - self.lower) & ~self._in_rules

    def maxima(self, slopes: np.ndarray) -> np.ndarray:
        """The maximum of each row of `slopes` times x."""
        if self.rules:
            others = slopes * ~self._in_rules
            return replace(self, rules=()).maxima(others) + sum(rule.maxima(slopes) for rule in self.rules)
        inside = np.zeros(len(self.lower), dtype=bool)
        if self.budget is not None:
            inside = (self.budget[0] > 0) & np.isfinite(self.lower) & np.isfinite(self.upper)
            inside &= inside.sum() == np.count_nonzero(self.budget[0])
        rest = slopes[:, ~inside]
        with np.errstate(invalid="ignore"):
            total = np.where(rest == 0, 0, rest * np.where(rest > 0, self.upper[~inside], self.lower[~inside])).sum(
                axis=1
            )
        return total + self._knapsack(slopes[:, inside], inside) if inside.any() else total

    def _knapsack(self, slopes: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """Fill the variables from their lower bounds, the best rate first, as far as pays and the budget allows."""
        assert self.budget is not None
        weights, lower = self.budget[0][inside], self.lower[inside]
        room, rates = weights * (self.upper[inside] - lower), slopes / weights
        amount = np.clip((rates > 0) @ room, self.budget[1] - weights @ lower, self.budget[2] - weights @ lower)
        if room.min() >= amount.max():
            return slopes @ lower + amount * rates.max(axis=1)
        order = np.argsort(-rates, axis=1)
        filled = np.diff(np.minimum(np.cumsum(room[order], axis=1), amount[:, None]), axis=1, prepend=0)
        return slopes @ lower + np.einsum("ij,ij->i", np.take_along_axis(rates, order, axis=1), filled)
