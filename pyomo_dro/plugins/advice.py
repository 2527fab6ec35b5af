"""Warnings about models that are valid, but seldom what was meant."""

from collections.abc import Iterable
from typing import Any

from pyomo_dro.components.risk import Risk
from pyomo_dro.measures import RDU
from pyomo_dro.measures.utilities import Exponential
from pyomo_dro.translation.origins import block_of, logger


def warn_unless_random(members: Iterable[tuple[Any, bool]]) -> None:
    """Some members of a component may be certain. If all are, the data probably stands where the RandomParam should."""
    random: dict[str, bool] = {}
    for member, is_random in members:
        name = member.parent_component().name
        random[name] = random.get(name, False) or is_random
    for name in (name for name, found in random.items() if not found):
        logger.warning(f"'{name}' holds no RandomParam, so nothing in it is uncertain. Is the data in its place?")


def warn_of_idle_risks(model: Any) -> None:
    """For a model without an objective."""
    for risk in model.component_data_objects(Risk, active=None):
        if block_of(risk) is None:
            logger.warning(f"The model has no objective. To minimise '{risk.name}', make it a dro.RiskObjective.")
            return


def warn_of_exponential_range(problem: Any, risk: float | None, gap: float) -> None:
    """An exponential loss is flat near -1 and soon huge, and a constant in the payoff only scales it.

    `risk` is None where the solve failed.
    """
    if not (isinstance(problem.measure, RDU) and isinstance(problem.measure.utility, Exponential)):
        return
    if risk is None or risk > 1e8:
        logger.warning(
            f"The losses of '{problem.name}' may be more than a solver can resolve. If its payoffs lie far below 0 "
            "for the utility's scale, add a constant to them."
        )
    elif 0 <= 1 + risk < 1e3 * gap:
        logger.warning(
            f"The utility of '{problem.name}' is almost flat at these payoffs, so the decision is poorly determined. "
            "Subtract a constant from the payoff, such as the starting wealth: the best decision stays the same."
        )
