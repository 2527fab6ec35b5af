"""Warnings about models that are valid, but seldom what was meant."""

from collections.abc import Iterable

from pyomo.core.base.block import BlockData

from pyomo_dro import tolerances
from pyomo_dro.ambiguity.tree import tree_of
from pyomo_dro.components.risk import Risk
from pyomo_dro.counterparts import Guarantee
from pyomo_dro.measures import RDU
from pyomo_dro.measures.utilities import Exponential
from pyomo_dro.planning.methods import Choice
from pyomo_dro.planning.plan import Plan
from pyomo_dro.plugins.constant_rules import warn_of_constant_rules
from pyomo_dro.plugins.robustify import warn_of_leftovers
from pyomo_dro.problems import Problem, RiskProblem
from pyomo_dro.translation.origins import block_of, logger
from pyomo_dro.translation.reader import ModelReading
from pyomo_dro.translation.robust_rows import RobustMember
from pyomo_dro.translation.uncertain import Reading, Uncertain

_HUGE_LOSS = 1e8  # beyond this, the small losses beside it are under a solver's tolerance
_FLAT = 1e3  # gaps: a loss this close to its floor leaves the decision all but free


def warn_unless_random(members: Iterable[tuple[Uncertain, bool]]) -> None:
    """Some members of a component may be certain. If all are, the data probably stands where the RandomParam should."""
    random: dict[str, bool] = {}
    for member, is_random in members:
        if isinstance(member, RobustMember):  # which takes rows without randomness too
            continue
        name = member.parent_component().name
        random[name] = random.get(name, False) or is_random
    for name in (name for name, found in random.items() if not found):
        logger.warning(f"'{name}' holds no RandomParam, so nothing in it is uncertain. Is the data in its place?")


def warn_of_oversights(model: BlockData, reading: ModelReading) -> None:
    warn_of_leftovers(model)
    singles = [read for read, _ in reading.uncertain if isinstance(read, Reading)]
    if any(read.random_param is None for read in singles):
        certain = {id(read.member) for read in singles if read.random_param is None and not read.inputs.rules}
        warn_unless_random((member, id(member) not in certain) for member in reading.members)
    warn_of_constant_rules(read for read, _ in reading.uncertain)
    has_risks = any(isinstance(problem, RiskProblem) for problem, _ in reading.problems)
    if reading.objective is None and not has_risks and isinstance(model, BlockData):
        _warn_of_idle_risks(model)


def warn_of_idle_settings(plan: Plan, decomposition: str, executor: object) -> None:
    methods = plan.staging.methods
    for place in plan.staging.group_of:
        warn_of_open_recourse(plan.choices[place])
    if decomposition != "auto" and not methods:
        logger.warning(f"decomposition={decomposition!r} has no effect: no AdaptiveVar in use has policy='full'.")
    if executor is not None and "benders" not in methods:
        logger.warning("The executor is not used: only Benders decomposition has work for one. dro.explain says why.")


def warn_of_foresight(reading: ModelReading, plan: Plan) -> None:
    """Sampled paths share no history, so a decision that sees the start of one knows the rest."""
    for stage in (group.stage for group in plan.staging.groups if not group.stage.has_two_stages):
        if stage.sampling is not None:  # which has drawn a tree
            continue
        tree = tree_of(stage.ambiguity)
        paths = len(tree.nodes(stage.relevant).firsts)
        for column, own, is_last in zip(stage.later.tolist(), stage.observations, stage.is_last, strict=True):
            is_automatic = reading.later[column][0].parent_component().policy == "auto"
            if is_automatic and not is_last and len(tree.nodes(own.seen).firsts) >= paths > 1:
                logger.warning(
                    f"No two scenarios agree in what '{own.name}' sees, so as a function of that it knows the future. "
                    "Give scenarios that branch, or use policy='affine'. If this is meant, say policy='full'."
                )
                return


def warn_of_open_recourse(choice: Choice) -> None:
    """For a member of an extensive form. Whoever has policy="full" expects the optimum, which only a bound prevents."""
    problem = choice.problem
    if problem.method != "auto" or not problem.decisions.has_region:
        return
    if (name := problem.decisions.region().open_rule) and choice.rule.guarantee_for(problem) is not Guarantee.EXACT:
        logger.warning(
            f"'{problem.name}' gets the method {choice.rule.method!r}, which may be conservative. The exact one needs "
            f"both bounds on the AdaptiveVar '{name}'. Add them, or name the method."
        )


def _warn_of_idle_risks(model: BlockData) -> None:
    """For a model without an objective."""
    for risk in model.component_data_objects(Risk, active=None):
        if block_of(risk) is None:
            logger.warning(f"The model has no objective. To minimise '{risk.name}', make it a dro.RiskObjective.")
            return


def warn_of_exponential_range(problem: Problem, risk: float | None, gap: float) -> None:
    """An exponential loss is flat near -1 and soon huge, and a constant in the payoff only scales it.

    `risk` is None where the solve failed.
    """
    if not (isinstance(problem.measure, RDU) and isinstance(problem.measure.utility, Exponential)):
        return
    if risk is None or risk > _HUGE_LOSS:
        logger.warning(
            f"The losses of '{problem.name}' may be more than a solver can resolve. If its payoffs lie far below 0 "
            "for the utility's scale, add a constant to them."
        )
    elif 0 <= 1 + risk < _FLAT * min(gap, tolerances.NONCONVEX_GAP):
        logger.warning(
            f"The utility of '{problem.name}' is almost flat at these payoffs, so the decision is poorly determined. "
            "Subtract a constant from the payoff, such as the starting wealth: the best decision stays the same."
        )
