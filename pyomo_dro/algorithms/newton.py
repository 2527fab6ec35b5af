"""Newton's method on the smoothed risks of a program, for where cutting planes would need thousands of cuts.

Each step is one quadratic program over the ordinary rows. A risk that other rows hold enters through an augmented
Lagrangian. The method proves nothing itself: it finds a point, and cuts whose master proves that point optimal.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import brentq

from pyomo_dro.algorithms.lagrangian import FIRMNESS, Term, step_program, with_shifted_objective
from pyomo_dro.algorithms.oracles import Oracles
from pyomo_dro.conic import Affine, Program, stack
from pyomo_dro.conic.lazy import Tangent
from pyomo_dro.conic.standard_form import StandardForm
from pyomo_dro.engines import Settings, conic_engine
from pyomo_dro.tolerances import ROUNDING, TINY

# Cuts need some six rounds for each decision off its bounds, and far more from about 50 on.
_COST = 150  # the rounds of cuts that take as long as Newton's method, for up to 100 decisions
_MANY_FREE, _FEW_ROUNDS = 18, 3  # a few rounds first find an optimum at a vertex, and the prices of limits
_WIDEST = 20  # variables for each decision, beyond which a step is far dearer than a warm master
_WINDOW = 15  # the rounds over which the fall of the gap is measured

_MOST_STEPS, _MOST_INNER_STEPS, _EASY = 250, 30, 3  # after at most `_EASY` steps for one centre, smooth less
_FIRST_DAMPING, _LEAST_DAMPING = 1e-2, 1e-5  # shares of a typical curvature, added to the Hessian's diagonal
_CONVERGED = 1e-7  # of the gap: a smaller predicted gain is no more than the errors of the steps
_SETTLED = 1e-3  # likewise: the point itself is good enough
_FINEST = 1e-13  # of the spread: what is asked of an oracle at most
_SHARE_ACCURACY = 1e-6  # of a step's length
_PRICE_SHARE = 0.03  # of a price's drift, to which the gain must fall before that price is taken
_MOST_FIRMNESS = 300.0  # a stiffer penalty would allow only tiny steps
_GROWTH = 10  # a spread that has grown by this factor has outgrown its smoothing
_FAR_OUT = 1e3  # times the size of the start: the model may be unbounded
_MOST_ESCAPES = 2  # that far out, and that much farther again. Beyond that, the cuts decide
_ENGINE = {"max_iter": 50}  # the last digits of a step are not worth a stall
_AROUND = 100  # times the gap: how much the risk rises at the cuts around a point


def can_take(oracles: Oracles) -> bool:
    return oracles.base.is_convex and all(rows.smoothing is not None for rows in oracles.lazy)


def is_due(oracles: Oracles, gaps: list[float]) -> bool:
    """Whether cuts, which have left these gaps so far, are unlikely to finish before Newton's method would."""
    base, decisions = oracles.base, np.setdiff1d(oracles.columns, oracles.values)
    # A decision that may be negative is seldom at a bound, whereas most others end at 0.
    if np.sum(base.lower[decisions] < 0) > _MANY_FREE and base.width <= _WIDEST * len(decisions):
        return len(gaps) > _FEW_ROUNDS
    if len(gaps) <= 2 * _WINDOW or gaps[-1] == math.inf:
        return len(gaps) > 2 * _WINDOW
    rounds = _COST * max(len(decisions) / 100, 1) ** 1.5
    rate = min(gaps[-1] / max(gaps[-1 - _WINDOW], TINY), 1.0)
    return gaps[-1] * rate ** (rounds / _WINDOW) > oracles.context.allowed_gap(oracles.loop.upper, oracles.loop.spread)


def least_point(base: Program, units: np.ndarray, settings: Settings) -> np.ndarray | None:
    """The feasible point nearest to 0. It is a better start than a vertex, which may lie at some far bound."""
    program, columns = base.without_objective().with_sizes(units), np.arange(base.width)
    program.quadratic = columns, columns, 1 / units**2
    found = conic_engine().solve(program, Settings(deadline=settings.deadline))
    return found.x if found.status.solved else None


class Newton:
    """It starts from x, which satisfies the ordinary rows. `prices` estimates each risk's multiplier, where known."""

    def __init__(self, oracles: Oracles, x: np.ndarray, prices: np.ndarray, form: StandardForm) -> None:
        self.oracles, self.base, self.x, self._units = oracles, oracles.base, x.copy(), form.units
        self.converged, self._steps = False, 0
        unbounded = np.isinf(self.base.upper - self.base.lower)
        unbounded[oracles.values] = False
        self._far = np.where(unbounded, _FAR_OUT * np.maximum(form.units, np.abs(x).max()), np.inf)
        self._start(prices, form.objective_unit)

    def _start(self, prices: np.ndarray, scale: float) -> None:
        """Fit the smoothings and the penalties to the risks' spreads at the present point."""
        oracles, self.terms = self.oracles, list[Term]()
        alone = oracles.free & (np.bincount(oracles.values)[oracles.values] == 1) & (oracles.costs > 0)
        for k, rows in enumerate(oracles.lazy):
            assert rows.smoothing is not None
            smoothing = rows.smoothing()
            tangent = smoothing.move(self.x[rows.columns], math.inf)
            price, spread = float(oracles.costs[k] if alone[k] else prices[k]), tangent.spread or 1.0
            typical = price or scale / spread
            stiffness = 0.0 if alone[k] else FIRMNESS * typical / spread
            self.terms.append(Term(rows, smoothing, tangent, oracles.values[k], price, typical, stiffness, spread))
        self._gain = self._scale = self._spread
        self._damping, self._price_drift = _FIRST_DAMPING, math.inf

    def rounds(self) -> Iterator[bool]:
        """Yields False after each minimisation of the Lagrangian, and True where the point has run far out.

        It ends when there is no more to gain.
        """
        inner, escapes = 0, 0
        while self._steps < _MOST_STEPS and escapes < _MOST_ESCAPES and math.isfinite(self._merit()) and self._step():
            inner += 1
            if (np.abs(self.x) > self._far).any():
                self._far, escapes = self._far * _FAR_OUT, escapes + 1
                yield True
            if any(term.tangent.spread > _GROWTH * term.first_spread for term in self.terms):
                self._start(np.array(self._prices()), self._spread)
            elif inner >= _MOST_INNER_STEPS or self._gain <= self._enough:
                self.converged = max(self._gain, self.drift) <= _CONVERGED * self.allowed
                yield False
                if self.converged:
                    return
                self._recentre(inner <= _EASY)
                inner = 0

    @property
    def _enough(self) -> float:
        """A gain too small to hold up the next centre. A price from a rough point would run away, so it counts less."""
        smoothings, prices = self._drifts()
        return max(smoothings + prices * _PRICE_SHARE, _CONVERGED * self.allowed)

    @property
    def typical_prices(self) -> np.ndarray:
        return np.array([term.typical_price for term in self.terms])

    @property
    def _spread(self) -> float:
        """That of the risks, in the units of the objective."""
        return float(self.typical_prices @ [term.tangent.spread for term in self.terms])

    @property
    def allowed(self) -> float:
        """The gap that the loop accepts, were this point its best."""
        spread, context = float(self.oracles.costs @ [term.tangent.spread for term in self.terms]), self.oracles.context
        return context.allowed_gap(self._merit(), spread) or self._scale * context.settings.gap

    @property
    def drift(self) -> float:
        return sum(self._drifts())

    def _drifts(self) -> tuple[float, float]:
        """How far the smoothings' multipliers, and the prices, are from their centres, in the objective's units."""
        pairs = list(zip(self.terms, self._prices(), strict=True))
        moves = ((price - term.price) ** 2 / term.stiffness for term, price in pairs if term.stiffness)
        return sum(price * term.tangent.drift for term, price in pairs), sum(moves)

    def outruns(self, gap: float) -> bool:
        """Whether the point is so much more exact than the bound that more steps would hardly narrow the gap."""
        return self.converged or (max(self._gain, self.drift) <= _SETTLED * self.allowed <= gap * _SETTLED**2)

    def cuts(self) -> Affine:
        """One for each risk, at the present point."""
        return stack(self._cut(term, term.tangent, self.x[term.rows.columns]) for term in self.terms)

    def cuts_around(self) -> tuple[Affine, np.ndarray]:
        """Cuts a little way off along each axis of curvature, and the risk of each.

        One cut bounds the master only as well as its slope is exact, and not at all where variables have no bounds.
        """
        cuts, owners, allowed = [], [], self.allowed
        for k, (term, price) in enumerate(zip(self.terms, self._prices(), strict=True)):
            hessian = term.smoothing.hessian()
            x, used = self.x[term.rows.columns], np.flatnonzero(hessian.typical)
            sizes = np.sqrt(hessian.typical[used])
            bends, axes = np.linalg.eigh(hessian.matrix()[np.ix_(used, used)] / np.outer(sizes, sizes))
            lengths = np.sqrt(_AROUND * allowed / (price or term.typical_price) / (np.abs(bends) + _LEAST_DAMPING))
            for axis in (axes * lengths).T / sizes if price else ():
                for sign in (1, -1):
                    point = x.copy()
                    point[used] += sign * axis
                    if math.isfinite((tangent := term.smoothing.move(point, allowed / price / 100)).value):
                        cuts.append(self._cut(term, tangent, point))
                        owners.append(k)
                if self.oracles.context.settings.deadline.exhausted:
                    break
        self._move(self.x)
        return stack(cuts), np.array(owners, dtype=int)

    def _cut(self, term: Term, tangent: Tangent, x: np.ndarray) -> Affine:
        plane = Affine.from_matrix(tangent.gradient[None, :], tangent.floor - tangent.gradient @ x, term.rows.columns)
        return Affine.variables(term.column) - plane

    def _prices(self) -> list[float]:
        return [term.multiplier(term.tangent.value, self.x[term.column]) for term in self.terms]

    def _merit(self) -> float:
        charges = (term.charge(term.tangent.value, self.x[term.column]) for term in self.terms)
        return self.base.value(self.x) + sum(charges)

    def _move(self, x: np.ndarray) -> None:
        self.x = x
        for term in self.terms:
            term.tangent = term.smoothing.move(x[term.rows.columns], self._accuracy / term.typical_price)

    @property
    def _accuracy(self) -> float:
        return max(self._gain / 100, self._scale * _FINEST)

    def _recentre(self, is_easy: bool) -> None:
        """While a price is still far off, the point is too rough for a sharper smoothing."""
        allowed, (smoothings, prices) = self.allowed, self._drifts()
        for term, price in zip(self.terms, self._prices(), strict=True):
            term.smoothing.recentre(is_easy and self._gain <= max(smoothings, _CONVERGED * allowed))
            if term.stiffness:
                term.price, term.typical_price = price, price or term.typical_price
                term.margin = allowed / term.typical_price / (4 * len(self.terms))
                if prices > max(smoothings, self._price_drift / 10):
                    term.firmness = min(term.firmness * 3, _MOST_FIRMNESS)
                term.stiffness = term.firmness * term.typical_price / (term.tangent.spread or 1.0)
        self._gain, self._scale, self._price_drift = max(self._gain, smoothings + prices), self._spread, prices
        self._move(self.x)

    def _step(self) -> bool:
        """Returns whether a step could be taken."""
        self._steps += 1
        program = step_program(self.base, self.x, self.terms, self._units, self._damping)
        program.objective_size = self._scale
        deadline = self.oracles.context.settings.deadline
        found = conic_engine().solve(program, Settings(deadline=deadline, precise=True, options=_ENGINE))
        if found.x is None or deadline.exhausted:
            return False
        start, before, step = self.x, self._merit(), found.x[: self.base.width]
        share, self._gain = self._line_search(step)
        for _ in range(8):
            self._move(np.clip(start + share * step, self.base.lower, self.base.upper))
            if self._merit() <= before + len(self.terms) * self._accuracy + ROUNDING * abs(before):
                break
            share /= 3
        factor = 1 / 3 if share > 0.7 else 2 if share < 0.3 else 1
        self._damping = min(max(self._damping * factor, _LEAST_DAMPING), 1.0)
        return math.isfinite(self._merit())

    def _line_search(self, step: np.ndarray) -> tuple[float, float]:
        """The share of the step at which the Lagrangian is least, and its rate of fall at the start."""
        lines = [term.smoothing.along(step[term.rows.columns]) for term in self.terms]
        ordinary = with_shifted_objective(self.base, self.x)
        rate = float(ordinary.objective.at(step)[0])
        bend = 2 * (ordinary.value(step) - rate)

        def slope(share: float) -> float:
            total = rate + share * bend
            for term, line in zip(self.terms, lines, strict=True):
                value, own = line(share)
                if not math.isfinite(value):
                    return self._scale
                bound = self.x[term.column] + share * step[term.column]
                total += term.multiplier(value, bound) * (own - step[term.column])
            return total

        if (gain := -slope(0.0)) <= 0 or slope(1.0) <= 0:
            return 1.0, abs(gain)
        return brentq(slope, 0, 1, xtol=_SHARE_ACCURACY), gain
