"""What was rewritten, into what, exactly or not, and why."""

import textwrap
from collections.abc import Iterator
from typing import Any

from pyomo.core import Constraint, Objective

from pyomo_dro.components.origins import block_of, origin_of
from pyomo_dro.components.reader import require_concrete
from pyomo_dro.components.risk import Risk
from pyomo_dro.components.summary import Summary
from pyomo_dro.components.uncertain import Uncertain
from pyomo_dro.counterparts import select
from pyomo_dro.errors import DROError

_KINDS = (Constraint, Objective, Risk)
_WIDTH = 110
_MEMBERS_SHOWN = 3


class Explanation(str):
    """Text that also reads well as the value of a notebook cell."""

    def __repr__(self) -> str:
        return str(self)


def explain(model: Any) -> Explanation:
    """Describe each uncertain component of a model, or just one component, before or after a solve."""
    sections = []
    for members in _components(model):
        sections += [_section(member) for member in members[:_MEMBERS_SHOWN]]
        if len(members) > _MEMBERS_SHOWN:
            name = members[0].parent_component().name
            sections.append(f"'{name}' has {len(members) - _MEMBERS_SHOWN} more members. Pass one to see it.")
    return Explanation("\n\n".join(sections) or f"'{model.name}' has no uncertain components.")


def _components(model: Any) -> Iterator[list[Any]]:
    if isinstance(model, Uncertain):
        yield [model]
        return
    containers = [model]
    if getattr(model, "ctype", None) not in _KINDS:
        require_concrete(model)
        blocks = model.block_data_objects(active=True)
        containers = [c for block in blocks for c in block.component_objects(_KINDS, descend_into=False)]
    for container in containers:
        members = [m for m in container.values() if isinstance(m, Uncertain) and (m.active or block_of(m) is not None)]
        if members:
            yield members


def _section(member: Any) -> str:
    fields = {"stated": textwrap.shorten(member.statement(), 4 * _WIDTH, placeholder=" ...")}
    block = None if member.active else block_of(member)
    origin = None if block is None else origin_of(block)
    if block is not None and origin is not None:
        fields["rewritten"] = f"into the block '{block.name}'"
        fields |= _describe(origin.summary) if origin.summary else {"method": "nominal: the uncertainty is ignored"}
    else:
        try:
            problem = member.read().problem
            choice = select(problem)
            fields |= _describe(Summary.of(problem, choice, choice.rule.counterpart(problem)))
            if choice.rule.iterative:
                fields["reformulate"] = _by_transformation(problem)
        except DROError as error:
            fields["problem"] = str(error)
    lines = [
        textwrap.fill(
            text, _WIDTH, initial_indent=f"  {key + ':':<13}", subsequent_indent=" " * 15, break_on_hyphens=False
        )
        for key, text in fields.items()
        if text
    ]
    return "\n".join([member.name, *lines])


def _by_transformation(problem: Any) -> str:
    try:
        rule = select(problem, iterative=False).rule
    except DROError:
        return "cannot write this method; use the dro solver"
    return f"would write {rule.method} ({rule.guarantee_for(problem)})"


def _describe(summary: Summary) -> dict[str, str]:
    return {
        "set": summary.ambiguity,
        "method": f"{summary.method} ({summary.reason})",
        "guarantee": f"{summary.guarantee}: {summary.guarantee.meaning}. {summary.remark}".strip(),
        "counterpart": summary.formulas,
        "source": summary.source,
        "size": summary.size,
        "engines": ", ".join(summary.engines),
        "also": ", ".join(summary.alternatives),
    }
