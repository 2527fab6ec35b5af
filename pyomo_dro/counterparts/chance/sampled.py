import math

import numpy as np
from scipy import special

from pyomo_dro.ambiguity import Gaussian, Independent, KernelDensity
from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.ambiguity.draws import can_draw
from pyomo_dro.conic import Program, stack
from pyomo_dro.conic.lazy import DeferredRows
from pyomo_dro.counterparts.chance.perturbed import PerturbedRule, perturbed_alpha
from pyomo_dro.counterparts.chance.shared import JIANG_GUAN
from pyomo_dro.counterparts.expectation.primitive import OPTIONS, unless_within
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee
from pyomo_dro.inputs.scalars import confidence_level, count
from pyomo_dro.problems import ChanceProblem, RandomRows
from pyomo_dro.problems.outcomes import row_bounds

_MANY_ROWS = 5000  # from which solving a few times beats writing them all
_BATCH = 10  # draws that a violated row gains at the least


def samples_needed(level: float, support: int, log_risk: float) -> int:
    """The least N at which fewer than `support` successes in N trials of this level have at most the given risk."""

    def too_few(size: int) -> bool:
        k = np.arange(support)
        ways = np.append(0, np.cumsum(np.log((float(size) - k[:-1]) / (k[:-1] + 1))))
        return special.logsumexp(ways + k * math.log(level) + (float(size) - k) * math.log1p(-level)) > log_risk

    low, high = support - 1, support
    while too_few(high) and high < 1e18:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if too_few(middle) else (low, middle)
    return high


@register_rule
class SampledRows(PerturbedRule):
    """Any rows on a known distribution other than scenarios, or a ball around one.

    Problem: P(every row <= 0) >= 1 - alpha for every P in the ball.
    """

    result = (
        "f_k(x, z_i) <= 0 for every row, at seeded draws z_i from the nominal distribution. They are so many that the "
        "optimum of a convex model fails with probability at most alpha' there, with the stated confidence, for "
        "every value of its integer variables."
    )
    latex = r"f_k(x, z_i) \le 0 \quad \forall k \text{ and each draw } z_i"
    symbols = {"i": "the index of a draw"}
    method = "scenario"
    centres = (Gaussian, KernelDensity, Independent)  # type: ignore[assignment]
    guarantee = Guarantee.CONFIDENT
    source = f"{JIANG_GUAN}, Theorem 2, with the sample size of Campi and Garatti"
    options = {"confidence": 0.99, "seed": 0, "max_samples": OPTIONS["max_samples"]}

    def size(self, problem: ChanceProblem) -> int:
        decisions, rows = problem.decisions, problem.rows
        support = len(decisions) - decisions.shifts - int(decisions.integer.sum())
        if rows.is_linear:
            support = min(support, len(rows) * (1 if rows.slopes.is_constant else rows.dimension + 1))
        risk = math.log1p(-confidence_level(self.option(problem, "confidence"))) - decisions.region().log_choices
        return samples_needed(perturbed_alpha(problem), max(support, 1), risk)

    def obstacle(self, problem: ChanceProblem) -> str | None:
        if not can_draw(problem.ambiguity):
            return "needs known distributions, not Bounded entries"
        if math.isinf(problem.decisions.region().log_choices):
            return "needs bounds on all the model's integer variables, to count the samples"
        return unless_within(self.size(problem), "samples", problem.options, "max_samples")

    def beats_even_split(self, problem: ChanceProblem, deferring: bool) -> bool:
        """A row that holds at N draws fails about once in N. Bonferroni lets each of K rows fail with alpha / K."""
        if self.obstacle(problem) is not None:
            return False
        size, count = self.size(problem), len(problem.rows)
        fits = deferring or problem.rows.slopes.is_constant or size * count <= OPTIONS["max_samples"]
        return fits and size * perturbed_alpha(problem) < count

    def remark(self, problem: ChanceProblem) -> str:
        return f"It holds with confidence {self.option(problem, 'confidence'):g}, from {self.size(problem):,} samples."

    def build(self, problem: ChanceProblem, program: Program) -> None:
        draws = centre_of(problem.ambiguity).sample(self.size(problem), count(self.option(problem, "seed"), "seed", 0))
        rows = problem.rows.each()
        waits = [row.is_linear and not row.slopes.is_constant for row in rows]
        if sum(waits) * len(draws) > _MANY_ROWS:
            waiting = _Draws(problem.rows[np.flatnonzero(waits)], draws)
            waiting.write_extremes(program)
            program.deferred.append(DeferredRows(np.arange(program.width), waiting))
            rows = [row for row, own in zip(rows, waits, strict=True) if not own]
        for row in rows:
            values = row_bounds(row, draws, program)
            if row.is_linear and row.slopes.is_constant:
                values = values[values.constant.argmax()]
            program.nonnegative(-values / values.magnitude(), "sample")


class _Draws:
    """Affine rows at the draws. Each is written once a solution violates it."""

    def __init__(self, rows: RandomRows, draws: np.ndarray) -> None:
        self.rows, self.each, self.draws = rows, rows.each(), draws
        self.written = [np.zeros(0, dtype=int)] * len(rows)

    def write_extremes(self, program: Program) -> None:
        """The draws at which a row's constant is largest, or a coefficient extreme. They tend to keep it bounded."""
        chosen = {}
        for k, row in enumerate(self.each):
            terms = self.draws @ row.slopes.compressed()[0]
            chosen[k] = np.append([terms.argmax(0), terms.argmin(0)], np.argmax(self.draws @ row.slopes.constant))
        self._write(program, chosen)

    def __call__(self, program: Program, x: np.ndarray | None) -> None:
        if x is None:
            return self._write(program, dict.fromkeys(range(len(self.each)), np.arange(len(self.draws))))
        chosen = {}
        for k, (slope, intercept) in enumerate(zip(*self.rows.at(x), strict=True)):
            values = self.draws @ slope + intercept
            values[self.written[k]] = -np.inf
            if values.max() > 0:  # the nearly violated ones come along, which saves rounds
                chosen[k] = np.argsort(-values)[: _BATCH + len(self.written[k]) // 2]
        self._write(program, chosen)

    def _write(self, program: Program, chosen: dict[int, np.ndarray]) -> None:
        found = []
        for k, places in chosen.items():
            if len(new := np.setdiff1d(places, self.written[k])):
                self.written[k] = np.append(self.written[k], new)
                values = row_bounds(self.each[k], self.draws[new], program)
                found.append(-values / values.magnitude())
        if found:
            program.nonnegative(stack(found), "sample")
