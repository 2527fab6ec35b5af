"""Finding the members to replace, and copying the constraints and objectives that use a risk."""

from collections.abc import Callable

from pyomo.core import Constraint, Objective
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr.visitor import replace_expressions

from pyomo_dro.components.risk import Risk, RiskMember
from pyomo_dro.errors import ModelError
from pyomo_dro.plugins.replacement import NewBlocks, members_in
from pyomo_dro.translation.drafts import Replacement
from pyomo_dro.translation.kinds import Expression
from pyomo_dro.translation.ordinary import check_risk_use
from pyomo_dro.translation.origins import Kind, Origin, active_origins, block_of, origin_of
from pyomo_dro.translation.prices import attached
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.search import leaves
from pyomo_dro.translation.uncertain import Uncertain
from pyomo_dro.translation.written_rows import right_side_sign


def rewrite(
    model: BlockData,
    members: list[ComponentData],
    block_for: Callable[[Uncertain], Replacement],
    new_blocks: NewBlocks,
    transform: Callable[[Expression], Expression] = lambda expression: expression,
) -> list[Replacement]:
    """Blocks for the uncertain ones among the members, for the risks that they use, and for all users of those."""
    risks, users = _risks_and_users(model, members)
    replacements = [block_for(m) for m in members if isinstance(m, Uncertain) and not isinstance(m, RiskMember)]
    blocks: dict[int, BlockData] = {id(risk.term): block_of(risk) for risk in risks}
    origins = {key: origin_of(block) for key, block in blocks.items() if block is not None}
    for risk in risks:
        if risk.active or blocks[id(risk.term)] is None:
            replacements.append(block_for(risk))
            blocks[id(risk.term)], origins[id(risk.term)] = replacements[-1]
    bounds = {key: block.bound for key, block in blocks.items()}

    def rewritten(expression: Expression) -> Expression:
        return transform(replace_expressions(expression, bounds, remove_named_expressions=True))

    for user in users:
        check_risk_use(user)
        block = blocks[id(user.term)] if isinstance(user, RiskMember) else new_blocks.block_for(user)
        if user.ctype is Objective:
            block.objective = Objective(expr=rewritten(user.expr), sense=user.sense)
        else:
            block.constraint = Constraint(
                expr=user.expr.create_node_with_local_data(tuple(map(rewritten, user.expr.args)))
            )
        if not isinstance(user, RiskMember):
            replacements.append((block, origin := Origin(user, "copy", kind=Kind.COPY)))
            if user.ctype is Constraint:
                _price_copy(origin, block.constraint, [origins[id(term)] for term in leaves(user, RiskTerm)])
    return replacements


def _price_copy(origin: Origin, copy: ConstraintData, risks: list[Origin | None]) -> None:
    for risk in risks:
        if risk is not None and risk.why_unpriced:
            origin.why_unpriced = f"it limits '{risk.source.name}', and {risk.why_unpriced}"
            return
    # Without its named expressions, a side may have become a bound, which turns the sign of the dual.
    sign = right_side_sign(origin.source.expr) * right_side_sign(copy.expr) if copy.expr.nargs() == 2 else 1.0
    origin.price = attached(origin.source, {copy: sign})


def _risks_and_users(model: BlockData, members: list[ComponentData]) -> tuple[list[ComponentData], list[ComponentData]]:
    """A risk is rewritten together with everything that uses it, and those with all their risks."""

    def used_by(member: ComponentData) -> list[ComponentData]:
        plain = member.ctype is not Risk and (isinstance(member, RiskMember) or not isinstance(member, Uncertain))
        return [term.member for term in leaves(member, RiskTerm)] if plain else []

    wanted = {id(member) for member in members if member.ctype is Risk or used_by(member)}
    if not wanted:
        return [], []
    # A copy made earlier must be made again when its risk is.
    origins = active_origins(model)
    copied = [origin.source for origin in origins if origin.is_copy and not origin.source.active]
    uses = [(user, found) for user in [*members_in(model, None), *copied] if (found := used_by(user))]
    chosen: dict[int, ComponentData] = {}
    risks: dict[int, ComponentData] = {}
    while fresh := [
        (user, found)
        for user, found in uses
        if id(user) not in chosen and (id(user) in wanted or any(id(risk) in wanted and risk.active for risk in found))
    ]:
        for user, found in fresh:
            chosen[id(user)] = user
            risks |= {id(risk): risk for risk in found}
            wanted |= risks.keys()
            for risk in found:
                if not risk.active and block_of(risk) is None and risk.ctype is Risk:
                    raise ModelError(
                        f"'{user.name}' uses '{risk.name}', which is deactivated. Activate it, or deactivate both."
                    )
    return list(risks.values()), list(chosen.values())
