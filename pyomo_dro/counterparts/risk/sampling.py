from typing import ClassVar

from pyomo_dro.ambiguity import AmbiguitySet, Independent
from pyomo_dro.ambiguity.divergence import is_known
from pyomo_dro.ambiguity.draws import can_draw
from pyomo_dro.conic import Program
from pyomo_dro.counterparts.registry import finite_rule, register_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import RDU, EVaR, VaR
from pyomo_dro.measures.enveloping import EnvelopingMeasure
from pyomo_dro.measures.slope_norms import power_at_zero
from pyomo_dro.problems import RiskProblem
from pyomo_dro.problems.projections import LAWS, is_law
from pyomo_dro.problems.sampling import MOST_DRAWS, OPTIONS, can_sample, on_draws, sample_size, tail_level

_NEARLY_STRAIGHT = 0.9  # A distortion that grows at least as this power keeps the weight of the far tail small.
_LEAST_IN_THE_TAIL = 8  # draws


@register_rule
class SampledRisk(Rule):
    """Any risk of any cost on a known distribution, or on a ball around one. The plan picks a rule for the draws.

    Problem: the risk of c(x, z).
    """

    result = "the same risk on N seeded, quasi-random draws z_i, which are equally likely, is at most rho."
    latex = r"\mathrm{risk}(c(x, z_i),\; i = 1, \dots, N) \le \rho"
    symbols = {r"\mathrm{risk}": "the measure, on scenarios", "i": "the index of a draw"}
    method = "sampling"
    measures: ClassVar[tuple[type, ...]] = (RDU, EVaR, VaR, EnvelopingMeasure)
    sets = LAWS
    guarantee = Guarantee.ESTIMATE
    source = "Shapiro, Dentcheva and Ruszczynski, Lectures on Stochastic Programming, on Sobol points"
    options = OPTIONS

    def serves(self, ambiguity: AmbiguitySet | None) -> bool:
        return can_draw(ambiguity) or isinstance(ambiguity, Independent)

    def obstacle(self, problem: RiskProblem) -> str | None:
        measure = problem.measure
        if not can_sample(problem):
            return "needs known distributions, not Bounded entries, unless the risk is convex"
        if getattr(measure, "omega", None) is not None or "oracle" in problem.options:
            return "would ignore omega and an oracle, which belong to the bounds on Independent entries"
        is_ball = is_law(problem.ambiguity) and not is_known(problem.ambiguity)
        if is_ball and isinstance(measure, RDU) and power_at_zero(measure.distortion) < _NEARLY_STRAIGHT:
            return "cannot see the far tail, on which so steep a distortion hinges in a ball"
        if problem.options.get("samples") is None and tail_level(problem) * MOST_DRAWS < _LEAST_IN_THE_TAIL:
            return f"cannot see a tail of nominal probability {tail_level(problem):.2g}; a larger alpha would do"
        return None

    def build(self, problem: RiskProblem, program: Program) -> None:
        finite_rule(drawn := on_draws(problem, sample_size(problem, iterative=False))).build(drawn, program)
