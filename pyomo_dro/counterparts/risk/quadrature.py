import numpy as np

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.forms import is_normal
from pyomo_dro.conic import Affine, Program
from pyomo_dro.conic.lazy import LazyRows
from pyomo_dro.counterparts import ranks
from pyomo_dro.counterparts.chance import interval
from pyomo_dro.counterparts.norms import deviation_bound
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.risk.quantile import register_quantile_rule
from pyomo_dro.counterparts.rule import Guarantee, Rule
from pyomo_dro.measures import CREM, RDU, EVaR
from pyomo_dro.problems import RandomRows, RiskProblem
from pyomo_dro.problems.projections import LAWS, Projection, is_law, is_mean, projections
from pyomo_dro.problems.sampling import can_sample
from pyomo_dro.worst_case.normal import STANDARD, root_of
from pyomo_dro.worst_case.quadrature import MeanSeparator, ProjectionSeparator


@register_rule
class Quadrature(Rule):
    """A convex risk on a known distribution, of a cost that varies through one linear form.

    It also takes the expectation of a sum of such costs, as of many newsvendors.

    Problem: the risk of c(x, z), where z enters only through a(x)'z.
    """

    result = (
        "a(x)'z is cut into thousands of narrow cells, and z is replaced by its mean in each. No risk is larger on "
        "those points than on z, and at this x it is the same to about seven digits. Its tangent there must be at "
        "most rho, and such cuts are added as they are needed."
    )
    latex = r"w^\top \big(L(x_t) + \nabla L(x_t)(x - x_t)\big) \le \rho \quad t = 1, 2, \dots"
    symbols = {"t": "the number of an iteration", "w": "the weights that the measure gives the cells at that solution"}
    method = "quadrature"
    measures = (RDU, EVaR, CREM)
    sets = LAWS
    guarantee = Guarantee.EXACT
    iterative = True
    source = "Jensen's inequality, with the cuts of Kelley, The Cutting-Plane Method for Solving Convex Programs"
    rank = ranks.GENERAL

    def serves(self, ambiguity: AmbiguitySet | None) -> bool:
        return is_law(ambiguity)

    def obstacle(self, problem: RiskProblem) -> str | None:
        if not (problem.measure.is_convex and can_sample(problem)):
            return "needs a convex measure"
        if any(projections(problem, cost) is None for cost in problem.costs):
            return "needs a cost that varies through one linear form of few entries, or the mean of a sum of such"
        return "would ignore your oracle" if "oracle" in problem.options else None

    def build(self, problem: RiskProblem, program: Program) -> None:
        for cost in problem.costs:
            assert (found := projections(problem, cost)) is not None
            terms = [_standardised(term, program) for term in found[1]]
            if is_mean(problem):
                means = program.variables(len(terms), "mean") * problem.unit
                oracle: MeanSeparator | ProjectionSeparator = MeanSeparator(problem, found[0], terms, means)
            else:
                oracle = ProjectionSeparator(problem, terms[0])
            program.lazy.append(LazyRows(np.arange(program.width), oracle, problem.value_column))


def _standardised(term: Projection, program: Program) -> Projection:
    """A normal form counts only through its mean and its deviation, and the risk grows with the latter.

    With a cone for the deviation, the cuts have a few dimensions to explore, however many decisions there are.
    """
    if term.direction is None or term.is_fixed or not is_normal(term.law):
        return term
    deviation = deviation_bound(program, term.direction.mapped(root_of(term.law)))
    anywhere = np.random.default_rng(0).normal(size=program.width)
    direction = term.direction.at(anywhere)

    def standard(row: RandomRows) -> RandomRows:
        multiple = row.slopes.at(anywhere) @ direction / (direction @ direction)
        return RandomRows(deviation * multiple, row.given(term.law.mean))

    return Projection(STANDARD, term.cost.mapped(standard), Affine.of(1.0))


for rule in (interval.OneTail, interval.TwoTailCuts, interval.TwoTailPolygon):
    register_quantile_rule(rule)
