"""Rows that hold where one linear form of a known random vector lies in an interval.

The intervals [l, u] that hold the probability 1 - alpha' lie beyond a curve, along which the two tails share alpha'.
For a normal form it is convex, and so is the cone of (l, u, deviation) (Lubin, Bienstock and Vielma).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import special

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.ambiguity.forms import Form, form_of, is_normal
from pyomo_dro.conic import Affine, Cone, Program, stack
from pyomo_dro.conic.lazy import LazyRows, Separation
from pyomo_dro.conic.ordered import interpolation
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.chance.perturbed import perturbed_alpha
from pyomo_dro.counterparts.norms import deviation_bound
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import Chance
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.problems.projections import LAWS, is_law
from pyomo_dro.tolerances import TIGHT
from pyomo_dro.worst_case.intervals import is_interval
from pyomo_dro.worst_case.normal import STANDARD, root_of

LUBIN_BIENSTOCK_VIELMA = "Lubin, Bienstock and Vielma, Two-sided Linear Chance Constraints and Extensions"
_STRIDE = 32  # of the curve's points, between the corners of its polygon
_ODDS = 2 * np.sinh(np.linspace(-2.9, 2.9, 128 * _STRIDE + 1))  # the logarithm of one tail over the other
_SAME = 1e-6  # in deviations: nearer points would give a side whose direction is rounding
_DENT = 1e-8  # in deviations: a curve that bends the other way by less is convex
_FIRST_SIDES = 9  # that a master starts with


@dataclass(frozen=True, eq=False)
class _Band:
    """Row k is `multiples[k] * s + means[k]`, where s is `scale` times the `form`, less its mean, in deviations."""

    problem: ChanceProblem

    @cached_property
    def _common(self) -> tuple[Affine, np.ndarray]:
        assert (found := self.problem.rows.common_direction()) is not None
        return found

    @property
    def multiples(self) -> np.ndarray:
        return self._common[1]

    @property
    def is_two_sided(self) -> bool:
        return bool(self.multiples.min() < 0)

    @cached_property
    def _form(self) -> tuple[Form, float, float]:
        """The form, its mean and a deviation."""
        law = centre_of(self.problem.ambiguity)
        law, direction = (STANDARD, np.ones(1)) if is_normal(law) else (law, self._common[0].constant)
        return (
            form_of(law, direction),
            float(direction @ law.mean),
            float(np.linalg.norm(direction * law.spread)) or 1.0,
        )

    @property
    def is_continuous(self) -> bool:
        return self._form[0].is_continuous

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        form, mean, deviation = self._form
        return (form.quantiles(scores) - mean) / deviation

    @cached_property
    def curve(self) -> np.ndarray:
        """The rows l and u, both rising."""
        below, above = perturbed_alpha(self.problem) * special.expit([_ODDS, -_ODDS])
        return np.array([self.quantiles(special.ndtri(below)), self.quantiles(-special.ndtri(above))])

    @property
    def is_convex(self) -> bool:
        corners = _apart(self.curve[:, :: _STRIDE // 4])
        (first, second), chords = np.diff(corners)[:, :-1], corners[:, 2:] - corners[:, :-2]
        return bool((first * chords[1] - second * chords[0] >= -_DENT * np.linalg.norm(chords, axis=0)).all())

    def scale(self, program: Program) -> Affine:
        """The form's deviation, or a bound on it: a wider distribution needs a wider interval around its mean."""
        law = centre_of(self.problem.ambiguity)
        if not is_normal(law):
            return Affine.of(self._form[2])
        exposure = self._common[0].mapped(root_of(law))
        if exposure.is_constant:
            return Affine.of(np.linalg.norm(exposure.constant))
        return deviation_bound(program, exposure)

    def hold(self, program: Program, lower: Affine, upper: Affine) -> None:
        """Make the rows hold while s is between these ends."""
        ends = stack([lower, upper])[1 * (self.multiples > 0)] * self.multiples
        program.nonnegative(-(self.problem.rows.given(self.problem.ambiguity.mean) + ends) / ends.magnitude(), "ends")


def _is_scalar(problem: ChanceProblem) -> bool:
    return len(problem.rows) == 1 and problem.rows.dimension == 1


def _apart(points: np.ndarray) -> np.ndarray:
    """Without the points that all but repeat an earlier one."""
    return points[:, np.unique(np.floor(points.sum(axis=0) / _SAME), return_index=True)[1]]


def _sides(points: np.ndarray) -> np.ndarray:
    """For a convex polygon and the two rays that end it, the rows (a, b, c) with `a l + b u + c >= 0` beyond it."""
    steps = np.column_stack([[1, 0], np.diff(points), [0, 1]])
    normals = np.array([-steps[1], steps[0]]) / steps.sum(axis=0)
    return np.vstack([normals, -(normals * np.column_stack([points[:, 0], points])).sum(axis=0)]).T


class IntervalRule(Rule):
    method = "quantile"
    measures = (Chance,)
    sets = LAWS
    cones: ClassVar[tuple[Cone, ...]] = (Cone.SECOND_ORDER,)
    sides: ClassVar[int]

    def serves(self, ambiguity: AmbiguitySet | None) -> bool:
        return is_law(ambiguity)

    def constants(self, problem: ChanceProblem) -> dict[str, float]:
        return {r"\alpha'": perturbed_alpha(problem)}

    def obstacle(self, problem: ChanceProblem) -> str | None:
        if not is_interval(problem.ambiguity, problem.rows) or (common := problem.rows.common_direction()) is None:
            return "needs rows that vary through one linear form, which must be fixed unless it is normal"
        if not common[0].is_constant:
            if not is_normal(centre_of(problem.ambiguity)) and not (self.sides == 1 and _is_scalar(problem)):
                return "needs fixed coefficients on the random entries, unless those are normal"
            if perturbed_alpha(problem) > 0.5:
                return "is not convex above alpha' = 1/2"
        band = _Band(problem)
        if band.is_two_sided != (self.sides == 2):
            return "is for rows that bound the form on " + ("one side", "both sides")[self.sides - 1]
        return None if self.sides == 1 or band.is_continuous else "needs a continuous distribution for two sides"


@register_rule
class OneTail(IntervalRule):
    """Rows that all bound one linear form of a known distribution from the same side.

    Problem: P(every row <= 0) >= 1 - alpha for every P in the ball.
    """

    result = "each row f_k holds where the form has its quantile q at the level 1 - alpha'."
    latex = r"f_k(x, q) \le 0 \quad \forall k"
    symbols = {"q": "the quantile of the linear form through which the rows vary"}
    guarantee = Guarantee.EXACT
    source = "the definition"
    rank = ranks.GENERAL
    sides = 1

    def build(self, problem: ChanceProblem, program: Program) -> None:
        # A tail of exactly alpha is allowed, also where rounding would say otherwise.
        band, scores = _Band(problem), special.ndtri(perturbed_alpha(problem) * (1 + TIGHT)) * np.array([-1.0, 1.0])
        if _is_scalar(problem) and not problem.rows.slopes.is_constant:  # the coefficient may have either sign
            form = form_of(centre_of(problem.ambiguity), np.ones(1))
            values = stack(problem.rows.given(end) for end in form.quantiles(scores)[:, None])
            program.nonnegative(-values / values.magnitude(), "ends")
            return
        end = band.scale(program) * band.quantiles(scores[:1])
        band.hold(program, end, end)


@register_rule
class TwoTailCuts(IntervalRule):
    """Rows that keep one linear form of a known distribution in an interval, where that is convex.

    Problem: P(every row <= 0) >= 1 - alpha for every P in the ball.
    """

    result = (
        "the rows hold between new ends l and v, and the form's distribution function F rises by 1 - alpha' from one "
        "to the other. That is convex, also in a normal form's deviation, and its tangents are added as cuts."
    )
    latex = r"f_k(x, l) \le 0,\quad f_k(x, v) \le 0 \quad \forall k;\quad F(v) - F(l) \ge 1 - \alpha'"
    symbols = {
        "l": "a new variable, the lower end of an interval for the linear form through which the rows vary",
        "v": "a new variable, its upper end",
        "F": "the distribution function of that form",
    }
    guarantee = Guarantee.EXACT
    iterative = True
    source = LUBIN_BIENSTOCK_VIELMA
    rank = ranks.GENERAL
    sides = 2

    def obstacle(self, problem: ChanceProblem) -> str | None:
        return super().obstacle(problem) or (None if _Band(problem).is_convex else "is not convex for this density")

    def build(self, problem: ChanceProblem, program: Program) -> None:
        band = _Band(problem)
        scale, sides = band.scale(program), _sides(_apart(band.curve))
        unit = scale.magnitude()
        ends = program.variables(2, "end")
        band.hold(program, ends[0] * unit, ends[1] * unit)
        point = stack([ends, scale / unit])
        program.nonnegative(sides[np.linspace(0, len(sides) - 1, _FIRST_SIDES).astype(int)] @ point, "sides")

        def separate(x: np.ndarray, accuracy: float) -> Separation:
            values = point.at(x)
            slacks = sides @ values
            worst = int(slacks.argmin())
            return Separation(sides[[worst]] @ point, -float(slacks[worst]), max(values[2], _SAME))

        program.lazy.append(LazyRows(np.arange(program.width), separate))


@register_rule
class TwoTailPolygon(IntervalRule):
    """Rows that keep one linear form of a known distribution in an interval, through a polygon of 128 sides.

    Problem: P(every row <= 0) >= 1 - alpha for every P in the ball.
    """

    result = (
        "the rows hold between new ends l and v, which lie on a polygon just inside the set where the form's "
        "distribution function F rises by 1 - alpha' between them. Where that set is not convex, an SOS constraint "
        "picks the side."
    )
    latex, symbols = TwoTailCuts.latex, TwoTailCuts.symbols
    guarantee = Guarantee.SAFE
    source = LUBIN_BIENSTOCK_VIELMA
    rank = ranks.COMPACT
    sides = 2

    def remark(self, problem: ChanceProblem) -> str:
        return "Its interval is too wide by about a ten-thousandth of a deviation."

    def build(self, problem: ChanceProblem, program: Program) -> None:
        band = _Band(problem)
        scale, corners = band.scale(program), band.curve[:, ::_STRIDE]
        if band.is_convex:
            ends, unit = program.variables(2, "end"), scale.magnitude()
            program.nonnegative(_sides(_apart(corners)) @ stack([ends, scale / unit]), "sides")
            return band.hold(program, ends[0] * unit, ends[1] * unit)
        # Each side is widened by the most that the curve bulges beyond it. Along it, l + u serves as the parameter.
        along, widths = band.curve.sum(axis=0), np.diff(band.curve, axis=0)[0]
        bulges = np.maximum(widths - np.interp(along, along[::_STRIDE], widths[::_STRIDE]), 0)
        most = np.maximum.reduceat(bulges, np.arange(0, len(along) - 1, _STRIDE))
        raised = widths[::_STRIDE] + np.maximum(np.append(most, 0), np.append(0, most))
        total, width = interpolation(program, [along[::_STRIDE]], [raised])
        return band.hold(program, (total - width) * (scale.constant / 2), (total + width) * (scale.constant / 2))
