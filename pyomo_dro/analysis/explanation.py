"""What was rewritten, into what, exactly or not, and why."""

import textwrap
from functools import partial
from typing import Any, NamedTuple

from pyomo_dro.analysis.members import uncertain_components
from pyomo_dro.analysis.table import escaped
from pyomo_dro.errors import DROError
from pyomo_dro.planning.methods import choose
from pyomo_dro.planning.summary import Summary
from pyomo_dro.translation.origins import block_of, origin_of

_WIDTH = 110
_MEMBERS_SHOWN = 3
_SYMBOLS = (
    r"Symbols: $x$ are the variables and $z$ the random vector, of length $n$, mean $\mu$ and covariance $\Sigma$, "
    r"with $N$ samples $z_i$ and the radius $r$. The $K$ rows $f = a(x)^\top z + b(x)$ must be at most 0. "
    r"A cost $c$ has the loss $L = -u(-c)$ and a risk of at most $\rho$."
)


class Explanation(str):
    """Text, which a notebook shows as its `markdown`."""

    markdown: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_markdown_(self) -> str:
        return self.markdown


class _Section(NamedTuple):
    title: str
    fields: dict[str, str]
    summary: Summary | None = None

    def text(self) -> str:
        wrap = partial(textwrap.fill, width=_WIDTH, subsequent_indent=" " * 15, break_on_hyphens=False)
        lines = (wrap(text, initial_indent=f"  {key + ':':<13}") for key, text in self.fields.items() if text)
        return "\n".join([self.title, *lines])

    def markdown(self) -> str:
        if not self.fields:
            return escaped(self.title)
        lines = [f"- **{key}:** {escaped(text)}" for key, text in self.fields.items() if text and key != "constants"]
        parts = [f"#### {escaped(self.title)}", "\n".join(lines)]
        if self.summary is not None:
            parts += [f"$${self.summary.latex}$$"] if self.summary.latex else []
            parts.append(
                "Here " + ", ".join(f"${symbol} = {value:.6g}$" for symbol, value in self.summary.constants) + "."
            )
        return "\n\n".join(parts)


def explain(model: Any) -> Explanation:
    """Describe each uncertain component of a model, or just one component, before or after a solve."""
    sections: list[_Section] = []
    for members in uncertain_components(model):
        sections += map(_section, members[:_MEMBERS_SHOWN])
        if (more := len(members) - _MEMBERS_SHOWN) > 0:
            name = members[0].parent_component().name
            sections.append(_Section(f"'{name}' has {more} more members. Pass one to see it.", {}))
    sections = sections or [_Section(f"'{model.name}' has no uncertain components.", {})]
    explanation = Explanation("\n\n".join(section.text() for section in sections))
    legend = [_SYMBOLS] if any(section.summary for section in sections) else []
    explanation.markdown = "\n\n".join([*(section.markdown() for section in sections), *legend])
    return explanation


def _section(member: Any) -> _Section:
    fields = {"stated": textwrap.shorten(member.statement(), 4 * _WIDTH, placeholder=" ...")}
    block = None if member.active else block_of(member)
    origin = None if block is None else origin_of(block)
    if block is not None and origin is not None:
        fields["rewritten"] = f"into the block '{block.name}'"
        fields |= _describe(origin.summary) if origin.summary else {"method": "nominal: the uncertainty is ignored"}
        return _Section(member.name, fields, origin.summary)
    try:
        problem = member.read().problem
        choice = choose(problem)
        summary = Summary.of(problem, choice, choice.rule.counterpart(problem))
    except DROError as error:
        return _Section(member.name, fields | {"problem": str(error)})
    fields |= _describe(summary) | ({"reformulate": _by_transformation(problem)} if choice.rule.iterative else {})
    return _Section(member.name, fields, summary)


def _by_transformation(problem: Any) -> str:
    try:
        rule = choose(problem, iterative=False).rule
    except DROError:
        return "cannot write this method; use the dro solver"
    return f"would write {rule.method} ({rule.guarantee_for(problem)})"


def _describe(summary: Summary) -> dict[str, str]:
    return {
        "set": summary.ambiguity,
        "method": f"{summary.method} ({summary.reason})",
        "guarantee": f"{summary.guarantee}: {summary.guarantee.meaning}. {summary.remark}".strip(),
        "counterpart": summary.formulas,
        "constants": ", ".join(symbol.lstrip("\\") + f" = {value:.6g}" for symbol, value in summary.constants),
        "source": summary.source,
        "size": summary.size,
        "engines": ", ".join(summary.engines),
        "also": ", ".join(summary.alternatives),
    }
