import numpy as np
from scipy.special import ndtri

from pyomo_dro.ambiguity import DivergenceBall, Gaussian
from pyomo_dro.ambiguity.divergence import centre_of
from pyomo_dro.counterparts.chance.deviations import DeviationRule
from pyomo_dro.counterparts.chance.perturbed import PerturbedRule, perturbed_alpha
from pyomo_dro.counterparts.chance.shared import JIANG_GUAN, unless_linear, unless_single
from pyomo_dro.counterparts.registry import register_rule
from pyomo_dro.counterparts.rule import Guarantee
from pyomo_dro.problems import ChanceProblem


@register_rule
class GaussianCone(PerturbedRule, DeviationRule):
    """One affine row on a normal distribution, or a ball around one.

    Problem: P(a(x)'z + b(x) <= 0) >= 1 - alpha for every P in the ball.
    """

    result = "mu'a + b + Phi^-1(1 - alpha') sqrt(a' Sigma a) <= 0, where alpha' is the perturbed risk level."
    latex = r"\mu^\top a(x) + b(x) + \Phi^{-1}(1 - \alpha') \sqrt{a(x)^\top \Sigma\, a(x)} \le 0"
    method = "socp"
    centres = (Gaussian,)
    guarantee = Guarantee.EXACT
    takes_batches = True
    source = f"{JIANG_GUAN}, Theorem 2"

    def obstacle(self, problem: ChanceProblem) -> str | None:
        convex = perturbed_alpha(problem) <= 0.5
        return (
            unless_single(problem) or unless_linear(problem) or (None if convex else "is not convex above alpha' = 1/2")
        )

    def safety_factor(self, problem: ChanceProblem) -> float:
        return -ndtri(perturbed_alpha(problem))

    def root(self, ambiguity: Gaussian | DivergenceBall) -> np.ndarray:
        return centre_of(ambiguity).root
