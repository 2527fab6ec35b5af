"""The parts of a model that have no robust form, and the arguments that would have no effect."""

from collections.abc import Container, Iterator
from typing import NoReturn

from pyomo.core import Block, Constraint, LogicalConstraint, Objective, SOSConstraint
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.piecewise import PiecewiseData
from pyomo.dae import DerivativeVar
from pyomo.gdp import Disjunct
from pyomo.mpec import Complementarity
from pyomo.network import Arc

from pyomo_dro.components.risk import Risk
from pyomo_dro.errors import ModelError, UnsupportedError
from pyomo_dro.inputs.labels import listing
from pyomo_dro.plugins.robustify.selection import by_component, family
from pyomo_dro.plugins.robustify.substitution import contents, first_among
from pyomo_dro.translation.implied_rows import ImpliedBlock
from pyomo_dro.translation.kinds import Expression
from pyomo_dro.translation.origins import origin_of

ROWS = (Constraint, Objective, Risk)


def rows_in(model: BlockData) -> list[ComponentData]:
    """The active constraints, objectives and risks that the user wrote, each once however many References name it."""
    found: dict[int, ComponentData] = {}
    for block in model.block_data_objects(active=True):
        if origin_of(block) is None and not isinstance(block, ImpliedBlock):
            found |= {id(row): row for row in block.component_data_objects(ROWS, active=True, descend_into=False)}
    return list(found.values())


def refuse_obstacles(model: BlockData, replaced: Container[int]) -> None:
    """Raise if something that cannot get a stand-in holds one of the replaced parameters or variables."""
    for derivative in model.component_objects(DerivativeVar, active=True):
        raise UnsupportedError(f"'{derivative.name}' is a derivative. Discretise the model first, and then robustify.")
    for member, expressions, kind, way_out in _without_robust_form(model):
        if (leaf := first_among(expressions, replaced)) is not None:
            _refuse(member, kind, leaf, way_out)


def _refuse(member: ComponentData, kind: str, leaf: Expression, way_out: str) -> NoReturn:
    raise UnsupportedError(f"'{member.name}' is {kind}, so it cannot be made robust in '{leaf.name}'. {way_out}")


def _without_robust_form(model: BlockData) -> Iterator[tuple[ComponentData, list[Expression], str, str]]:
    for block in model.block_data_objects(active=True):
        if isinstance(block, PiecewiseData):
            way_out = "Write a convex function with dro.maximum, and a concave one with dro.minimum."
            yield block, _everything_in(block), "a Piecewise", way_out
        elif (origin := origin_of(block)) is not None and not origin.is_orphaned and not origin.source.active:
            way_out = "Activate it again, and apply 'dro.robustify' before the other transformations."
            yield origin.source, list(contents(origin.source)), f"already replaced by '{block.name}'", way_out
    for member in model.component_data_objects(SOSConstraint, active=True):
        yield member, _variables_of(member), "an SOS constraint", "Its variables must be decided in advance."
    for member in model.component_data_objects(LogicalConstraint, active=True):
        yield member, [member.expr], "a logical constraint", "State it with binary variables and linear constraints."
    for member in model.component_data_objects(Disjunct, active=True):
        way_out = "First apply 'gdp.bigm', with a bigM of your own that is large enough for the whole set."
        yield member, _everything_in(member), "a Disjunct", way_out
    for member in model.component_data_objects(Complementarity, active=True):
        way_out = "State it with binary variables and linear constraints."
        yield member, [*getattr(member, "_args", ()), *_everything_in(member)], "a complementarity condition", way_out
    for member in model.component_data_objects(Arc, active=True):
        linked = [item for port in member.ports for item in port.iter_vars()]
        yield member, linked, "an Arc", "First apply 'network.expand_arcs'."


def _everything_in(block: BlockData) -> list[Expression]:
    found: list[Expression] = []
    for member in block.component_data_objects(
        (*ROWS, LogicalConstraint, SOSConstraint), True, False, (Block, Disjunct)
    ):
        found += _variables_of(member) if member.ctype is SOSConstraint else contents(member)
    return found


def _variables_of(member: ComponentData) -> list[Expression]:
    return [part for pair in member.get_items() for part in pair]


def require_use(members: list[ComponentData], used: Container[int]) -> None:
    """Some members of a Param may be idle. If all are, the model holds its values as plain numbers, or not at all."""
    is_used: dict[str, bool] = {}
    for component, own in by_component(members):
        name = family(component)
        is_used[name] = is_used.get(name, False) or any(id(member) in used for member in own)
    if idle := [name for name, found in is_used.items() if not found]:
        raise ModelError(
            f"No active constraint, objective or bound holds {listing(idle)}, so making it uncertain would change "
            "nothing. If the model takes it through value() or through another Param, Pyomo has folded it into plain "
            "numbers: use it directly, or through an Expression. If it is only observed, name it in depends_on."
        )
