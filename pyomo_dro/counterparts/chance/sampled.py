import math

import numpy as np
from scipy import special

from pyomo_dro.ambiguity import Gaussian, Independent, KernelDensity
from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.ambiguity.draws import can_draw
from pyomo_dro.conic import Program
from pyomo_dro.counterparts.chance.perturbed import PerturbedRule, perturbed_alpha
from pyomo_dro.counterparts.chance.shared import JIANG_GUAN
from pyomo_dro.counterparts.expectation.primitive import OPTIONS, unless_within
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee
from pyomo_dro.inputs.scalars import confidence_level, count
from pyomo_dro.problems import ChanceProblem
from pyomo_dro.problems.outcomes import row_bounds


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

    def remark(self, problem: ChanceProblem) -> str:
        return f"It holds with confidence {self.option(problem, 'confidence'):g}, from {self.size(problem):,} samples."

    def build(self, problem: ChanceProblem, program: Program) -> None:
        draws = centre_of(problem.ambiguity).sample(self.size(problem), count(self.option(problem, "seed"), "seed", 0))
        for row in problem.rows.each():
            values = row_bounds(row, draws, program)
            if row.is_linear and row.slopes.is_constant:
                values = values[values.constant.argmax()]
            program.nonnegative(-values / values.magnitude(), "sample")
