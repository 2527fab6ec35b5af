"""Warnings about models that are valid, but seldom what was meant."""

from collections.abc import Iterable
from typing import Any

from pyomo_dro.components.origins import block_of, logger
from pyomo_dro.components.risk import Risk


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
