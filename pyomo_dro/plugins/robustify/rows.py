"""The stand-ins of constraints, objectives, risks, named expressions and bounds."""

import re
from collections.abc import Container, Sequence
from typing import Any, NamedTuple

from pyomo.common.numeric_types import native_types
from pyomo.core import Constraint, Objective, Var, maximize
from pyomo.core import Expression as NamedExpression
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentData
from pyomo.core.expr.relational_expr import EqualityExpression, RangedExpression

from pyomo_dro.ambiguity import Independent
from pyomo_dro.ambiguity.draws import can_draw
from pyomo_dro.ambiguity.uncertainty import Points
from pyomo_dro.components import (
    AdaptiveVar,
    DistributionallyRobustChanceConstraint,
    Risk,
    RiskObjective,
    RobustConstraint,
)
from pyomo_dro.components.chance_constraint import ChanceConstraintData
from pyomo_dro.components.risk import RiskMember
from pyomo_dro.errors import DataError, DROError, UnsupportedError
from pyomo_dro.measures import RiskMeasure
from pyomo_dro.plugins.robustify.alphas import Alphas
from pyomo_dro.plugins.robustify.draft import Draft, Make
from pyomo_dro.plugins.robustify.substitution import (
    CHANGED,
    CURVED,
    DOUBTFUL,
    RISK,
    UNCERTAIN,
    Copy,
    Substitution,
    contents,
    first_among,
    leaves_of,
)
from pyomo_dro.problems import Problem
from pyomo_dro.translation.kinds import Expression, LazyMember, MatrixMember
from pyomo_dro.translation.stand_ins import original_of, stand_in_of
from pyomo_dro.translation.uncertain import Uncertain


class Row(NamedTuple):
    """A new robust or chance constraint, with what its expression holds."""

    source: ComponentData
    stand_in: ComponentData
    held: int
    is_equality: bool


def bounds_of(variable: ComponentData) -> tuple[Expression, Expression]:
    """As they were given, and not their values."""
    return (variable._lb, variable._ub) if variable.ctype is Var else variable.bounds


def with_bounds_in(model: BlockData, wanted: Container[int], active: bool | None) -> list[ComponentData]:
    """The variables that have one of the wanted leaves in a bound."""
    found = {}
    for variable in model.component_data_objects((Var, AdaptiveVar), active=active):
        lower, upper = bounds_of(variable)
        is_plain = lower.__class__ in native_types and upper.__class__ in native_types
        if not is_plain and first_among([lower, upper], wanted) is not None:
            found[id(variable)] = variable
    return list(found.values())


class RowWriter:
    """Adds to the draft a stand-in for each member that holds one of `leaves`."""

    def __init__(self, draft: Draft, leaves: dict[int, Copy], alphas: Alphas, measure: RiskMeasure) -> None:
        self.substitution = Substitution(leaves, self._named)
        self.rows: list[Row] = []
        self.objectives: list[ComponentData] = []
        self._draft, self._leaves, self._alphas, self._measure = draft, leaves, alphas, measure
        self._doubtful: list[tuple[ComponentData, Uncertain]] = []

    def write(self, member: ComponentData) -> None:
        if (leaf := first_among(contents(member), self._leaves)) is None:
            if stand_in_of(member) is not None:
                self._draft.restored.append(member)
            return
        if isinstance(member, RiskMember):
            self.substitution.copy(member.term)
        elif isinstance(member, LazyMember | MatrixMember):
            kind = "a LazyConstraint" if isinstance(member, LazyMember) else "an LMIConstraint"
            raise UnsupportedError(
                f"'{member.name}' is {kind}, which cannot be made robust, but it holds '{leaf.name}'. Deactivate it, "
                f"or leave '{leaf.name}' as it is."
            )
        elif isinstance(member, Uncertain):
            self._again(member)
        elif member.ctype is Objective:
            self._objective(member)
        else:
            self._constraint(member)

    def write_bounds(self, variable: ComponentData, subject: Expression, held: int) -> None:
        """Rows for those of a variable's bounds that are uncertain. `subject` stands in them for the variable."""
        for end, bound in zip(("lb", "ub"), bounds_of(variable), strict=True):
            if first_among([bound], self._leaves) is not None:
                bound, own = self.substitution.copy(bound)
                relation = bound <= subject if end == "lb" else subject <= bound
                row = self._uncertain_row(variable, relation, held | own, f"{end}_")
                self._draft.bounds.append((variable, end, row))

    def check(self) -> None:
        """What is not plainly affine is read now, so that a refusal comes at once and in the user's own names."""
        for source, stand_in in self._doubtful:
            try:
                _require_scenarios(stand_in.read().problem)
            except DataError:
                continue  # a Param may get its value later
            except DROError as error:
                raise type(error)(self._reworded(str(error), source, stand_in)) from None

    def _constraint(self, member: ComponentData) -> None:
        relation, held = self.substitution.copy(member.expr)
        if not held & UNCERTAIN:  # it only limits a risk
            stand_in = self._draft.member(member, "robust", _with_rule(Constraint), relation)
        elif isinstance(relation, RangedExpression) and member.equality:
            stand_in = self._uncertain_row(member, EqualityExpression(relation.args[1:]), held)
        else:
            stand_in = self._uncertain_row(member, relation, held)
        self._draft.pairs.append((member, stand_in))

    def _uncertain_row(self, source: ComponentData, relation: Expression, held: int, prefix: str = "") -> ComponentData:
        is_equality = isinstance(relation, EqualityExpression)
        if (alpha := self._alphas.of(source, is_equality)) is None:
            stand_in = self._draft.member(source, f"{prefix}robust", _with_rule(RobustConstraint), relation)
        else:
            stand_in = self._chance(source, f"{prefix}chance", relation, alpha)
        self.rows.append(Row(source, stand_in, held, is_equality))
        self._note(source, stand_in, held | (DOUBTFUL if is_equality and held & CURVED else 0))
        return stand_in

    def _chance(self, source: ComponentData, suffix: str, content: Any, alpha: Expression, **settings: Any) -> Any:
        make = _with_rule(DistributionallyRobustChanceConstraint, alpha=alpha, **settings)
        stand_in = self._draft.member(source, suffix, make, content)
        stand_in.alpha = alpha
        return stand_in

    def _again(self, member: ComponentData) -> None:
        """A robust or chance constraint keeps its kind and its settings."""
        relations, held = self._copies(contents(member))
        component, content = member.parent_component(), relations[0] if len(relations) == 1 else tuple(relations)
        settings = {"method": component.method, "options": component.options}
        if isinstance(member, ChanceConstraintData):
            stand_in = self._chance(member, "chance", content, member.alpha, **settings)
        else:
            stand_in = self._draft.member(member, "robust", _with_rule(RobustConstraint, **settings), content)
            stand_in.over = member.over
        self._draft.pairs.append((member, stand_in))
        self._note(member, stand_in, held)

    def _objective(self, member: ComponentData) -> None:
        expression, held = self.substitution.copy(member.expr)
        if held & UNCERTAIN:
            kind = "payoff" if member.sense == maximize else "cost"
            stand_in = self._draft.member(member, "risk", _risk(RiskObjective, kind, self._measure), expression)
            self.objectives.append(member)
            self._note(member, stand_in, held)
        else:
            stand_in = self._draft.member(member, "robust", _with_rule(Objective), expression)
            stand_in.sense = member.sense
        self._draft.pairs.append((member, stand_in))

    def _named(self, member: ComponentData, args: list[Expression], held: int) -> Expression:
        """The stand-in of a named expression, or of a risk."""
        if not isinstance(member, RiskMember):
            stand_in = self._draft.member(member, "robust", _with_rule(NamedExpression), args[0])
            self._draft.pairs.append((member, stand_in))
            return stand_in
        own = member.parent_component()
        kind = Risk if member.ctype is Risk else RiskObjective
        make = _risk(kind, own.kind, member.measure, method=own.method, options=own.options)
        stand_in = self._draft.member(member, "robust", make, tuple(args))
        self._draft.pairs.append((member, stand_in))
        self._note(member, stand_in, held)
        return stand_in.term

    def _copies(self, expressions: Sequence[Expression]) -> tuple[list[Expression], int]:
        copies, held = [self.substitution.copy(expression) for expression in expressions], CHANGED
        for _, own in copies:
            held |= own
        return [copy for copy, _ in copies], held

    def _note(self, source: ComponentData, stand_in: Uncertain, held: int) -> None:
        if held & (DOUBTFUL | RISK):
            self._doubtful.append((source, stand_in))

    def _reworded(self, message: str, source: ComponentData, stand_in: ComponentData) -> str:
        """With the user's names in place of those of the stand-ins, which are about to be discarded."""
        originals = {id(new): old for old, new in self._draft.pairs}
        names = {stand_in.name: source.name}
        for leaf in leaves_of(contents(stand_in)):
            if (old := originals.get(id(leaf))) is not None or (old := original_of(leaf)) is not None:
                names[leaf.name] = old.name
                names.setdefault(leaf.parent_component().name, old.parent_component().name)
        pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        message = re.sub(rf"(?<![\w.])({pattern})(?!\w)", lambda match: names[match[0]], message)
        subject = f"A bound of '{source.name}'" if source.ctype is Var else f"'{source.name}'"
        cause = message.removeprefix(f"'{source.name}': ")
        return f"{subject} cannot be made robust. {cause}"


def _require_scenarios(problem: Problem) -> None:
    """A function of a cost has values only on scenarios, or on draws."""
    obstacle = next(filter(None, (cost.function_obstacle for cost in getattr(problem, "costs", ()))), None)
    known = problem.ambiguity
    if obstacle and not (can_draw(known) or isinstance(known, Independent) or isinstance(known.support, Points)):
        raise UnsupportedError(f"This set {obstacle}.")


def _with_rule(kind: type, **settings: Any) -> Make:
    return lambda index, content: kind(*index, rule=content, **settings)


def _risk(kind: type, side: str, measure: RiskMeasure, **settings: Any) -> Make:
    return lambda index, content: kind(*index, **{side: content}, measure=measure, **settings)
