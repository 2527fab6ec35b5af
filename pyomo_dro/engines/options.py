"""The user's options for an engine: whom they are for, and which of them state a gap."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyomo_dro.engines.base import ANY_ENGINE, Engine, Settings
from pyomo_dro.engines.choice import ENGINES
from pyomo_dro.errors import DataError
from pyomo_dro.inputs.labels import near_miss
from pyomo_dro.inputs.scalars import number
from pyomo_dro.tolerances import FINEST_GAP


def addressed(settings: Settings, engine: Engine | None) -> Settings:
    """The settings with their options meant for this engine alone or, without one, for each engine that has them.

    A gap among them becomes the gap of the whole solve, since the engine may see only a step of it, in other units.
    """
    options, changes = dict(settings.options), dict[str, Any]()
    for candidate in ENGINES.values() if engine is None else [engine]:
        for name in options.keys() & candidate.gap_options.keys():
            changes[candidate.gap_options[name]] = number(options.pop(name), name, at_least=0)
    for name, value in options.items() if engine is None else ():
        if not any(candidate.has_option(name, value) for candidate in ENGINES.values()):
            known = [option for candidate in ENGINES.values() for option in candidate.option_names()]
            raise DataError(f"No engine has an option {name!r}{near_miss(name, known)} that takes {value!r}.")
    changes["gap"] = max(changes.get("gap", settings.gap), FINEST_GAP)
    return replace(settings, options=options, addressee=ANY_ENGINE if engine is None else engine.name, **changes)


def unused(options: Mapping[str, Any], name: str) -> list[str]:
    """The options that the engine with this name, if it is one of ours, does not have."""
    return [key for key, value in options.items() if name in ENGINES and not ENGINES[name].has_option(key, value)]
