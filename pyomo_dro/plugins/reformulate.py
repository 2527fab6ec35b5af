"""The transformation `dro.reformulate`."""

from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core import Transformation, TransformationFactory, Var

from pyomo_dro.components.origins import Origin
from pyomo_dro.components.search import random_entries
from pyomo_dro.components.summary import Summary
from pyomo_dro.components.uncertain import Uncertain
from pyomo_dro.components.writer import Writer
from pyomo_dro.counterparts import select
from pyomo_dro.errors import DROError, naming
from pyomo_dro.plugins.replacement import members_in, new_block, replace_all, target_config


@TransformationFactory.register("dro.reformulate", doc="Replace uncertain components by their counterparts.")
class Reformulate(Transformation):
    """Replaces each active uncertain component by a block of ordinary components, and deactivates it."""

    CONFIG = target_config("dro.reformulate")

    def _apply_to(self, model: Any, **keywords: Any) -> None:
        with PauseGC():  # collections over a growing model would make the time superlinear
            self._transform(model, **keywords)

    def _transform(self, model: Any, **keywords: Any) -> None:
        targets = self.CONFIG(keywords).targets
        members = members_in(model, targets)
        for member in members:
            if not isinstance(member, Uncertain):
                with naming(member):
                    for entry in random_entries(member):
                        entry.refuse()
        for variable in model.component_data_objects(Var, active=True) if targets is None else ():
            for entry in random_entries(variable):
                with naming(variable):
                    entry.refuse()
        replace_all([_replacement(member) for member in members if isinstance(member, Uncertain)], "counterpart")


def _replacement(member: Any) -> tuple[Any, Origin]:
    """Fixed variables stay variables, so that they can be freed later, unless only their values make it tractable."""
    try:
        return _written(member, keep_fixed=True)
    except DROError:
        return _written(member, keep_fixed=False)


def _written(member: Any, keep_fixed: bool) -> tuple[Any, Origin]:
    reading = member.read(keep_fixed)
    choice = select(reading.problem)
    counterpart = choice.rule.counterpart(reading.problem)
    block = new_block()
    Writer(block, counterpart.program, reading.variables)
    summary = Summary.of(reading.problem, choice, counterpart.program)
    return block, Origin(member, summary.method, summary.guarantee, reading.frozen, summary, reading.settings)
