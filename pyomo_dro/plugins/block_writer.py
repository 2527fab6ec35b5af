"""Planning and drafting the counterpart of each uncertain member, alone or in a batch."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from pyomo.core import Var
from pyomo.core.base.block import BlockData

from pyomo_dro.components.chance_constraint import ChanceConstraintData
from pyomo_dro.components.lmi_constraint import LMIConstraint
from pyomo_dro.components.risk import RiskMember
from pyomo_dro.conic import Program
from pyomo_dro.counterparts.rule import BatchCounterpart, Rule
from pyomo_dro.errors import DROError, naming
from pyomo_dro.inputs.scalars import is_number
from pyomo_dro.measures import Chance
from pyomo_dro.planning.methods import Choice
from pyomo_dro.planning.plan import make_plan
from pyomo_dro.planning.stages import extensive_choice, require_extensive
from pyomo_dro.planning.summary import Summary
from pyomo_dro.plugins.advice import warn_of_open_recourse
from pyomo_dro.plugins.replacement import NewBlocks
from pyomo_dro.problems import ChanceBatch, ChanceProblem, Problem, RiskProblem, RobustProblem
from pyomo_dro.reductions.extensive import Expansion, expansion
from pyomo_dro.translation.adaptive_term import RuleOf, Use, as_planned
from pyomo_dro.translation.batching import BatchReading, MemberReader
from pyomo_dro.translation.drafts import Draft, Replacement, write_drafts
from pyomo_dro.translation.implied_bounds import ImpliedBounds
from pyomo_dro.translation.inputs import Inputs
from pyomo_dro.translation.later import later_uses, observations_of
from pyomo_dro.translation.origins import Origin, current
from pyomo_dro.translation.priced_counterparts import JOINT, priced_counterpart, why_unpriced
from pyomo_dro.translation.risk_term import RiskTerm
from pyomo_dro.translation.uncertain import Reading, Uncertain
from pyomo_dro.translation.walker import Variable

_LEAST_BATCH = 32  # fewer members take no time one by one, and then each gets the cones that fit it best
_WRITTEN_OUT = "a transformation writes the extensive form"
_STATED = "_bounds", "_domain", "_observed", "policy"  # of an adaptive variable


class BlockWriter:
    """Makes the counterpart of each member of a model that it is called with. `prepare` may change a risk first.

    The blocks are filled by `finish`, because their units depend on one another.
    """

    def __init__(
        self,
        model: BlockData,
        prepare: Callable[[RiskProblem], RiskProblem] | None = None,
        rule_of: RuleOf = as_planned,
    ) -> None:
        self.rule_of = rule_of
        self.readings: list[Reading] = []
        self.model, self.prepare, self.blocks = model.model(), prepare, NewBlocks()
        self.around = {keep: ImpliedBounds(model, keep) for keep in (True, False)}
        self.randomness: list[tuple[Uncertain, bool]] = []
        self.drafts: list[Draft] = []
        self._batched: dict[int, Replacement] = {}

    def draft_batches(self, members: Sequence[Uncertain]) -> None:
        """Draft together those of the members that one rule can take as arrays."""
        single = [member for member in members if isinstance(member, ChanceConstraintData)]
        if len(single) < _LEAST_BATCH:
            return
        blocks = {id(member): self.blocks.block_for(member) for member in single}  # in the members' order
        for reading in MemberReader(True, self.around[True]).batches(single):
            if len(reading.members) >= _LEAST_BATCH:
                self._draft_batch(reading, [blocks[id(member)] for member in reading.members])

    def __call__(self, member: Uncertain) -> Replacement:
        """Fixed variables stay variables, to be freed later, unless only their values make the member tractable."""
        if (drafted := self._batched.get(id(member))) is not None:
            self.randomness.append((member, True))
            return drafted
        reading = None
        try:
            drafted = self._draft(reading := member.read(True, self.around[True], self.rule_of))
        except DROError:
            if reading is not None and not any(v.fixed for v in reading.variables if not isinstance(v, RiskTerm)):
                raise
            drafted = self._draft(reading := member.read(False, self.around[False], self.rule_of))
        self.readings += [reading] * bool(reading.uses)
        self.randomness.append((member, reading.random_param is not None or bool(reading.inputs.rules)))
        return drafted

    def bounds(self, uses: Sequence[Use]) -> list[Replacement]:
        """For the adaptive variables. Members with equal terms and equal numbers as bounds have equal counterparts."""
        firsts: dict[tuple[object, ...], tuple[Reading, Draft]] = {}
        found = []
        for term, rule in (use for use in uses if use[0].needs_rows(use[1])):
            limits = tuple(term.limits())
            shareable = bool(rule.terms) and all(is_number(end) for end, _ in limits)
            form = id(term.random_param), id(rule.terms), rule.scaling
            key = id(term.parent_component()), form, limits if shareable else id(term)
            if key not in firsts:
                found.append(self(term))
                firsts[key] = self.readings[-1], self.drafts[-1]
                continue
            reading, draft = firsts[key]
            settings = [
                (term, name, getattr(term, name)) if owner is reading.member else (owner, name, old)
                for owner, name, old in reading.settings
            ]
            origin = replace(draft.replacements[0][1], source=term, settings=settings, uses=[(term, rule)])
            found.append((self.blocks.block_for(term), origin))
            self.drafts.append(Draft(found[-1:], draft.program, rule.variables))
            self.readings.append(
                replace(reading, member=term, variables=rule.variables, inputs=Inputs(rules={id(term): (term, rule)}))
            )
        return found

    def finish(self, implies: bool | None = None) -> None:
        write_drafts(self.model, self.drafts, LMIConstraint, implies)
        self.drafts = []

    def _draft(self, reading: Reading) -> Replacement:
        member, problem = reading.member, reading.problem
        if self.prepare is not None and isinstance(problem, RiskProblem):
            problem = self.prepare(problem)
        variables, expanded, later = reading.variables, None, later_uses([reading], reading.variables)
        if later:
            expanded, variables = _expanded(problem, later, variables)
            problem = expanded.problem
        choice = (
            _choice(problem) if expanded is None else extensive_choice(problem, expanded.stage, False, _WRITTEN_OUT)
        )
        changes, reason = None, None
        if isinstance(problem, ChanceProblem | RobustProblem) and member.is_priced:
            program, changes = priced_counterpart(choice.rule, problem)
            if changes is None:
                reason = why_unpriced(program) or f"method {choice.rule.method!r} cannot tell how its bound acts"
        else:
            program = choice.rule.counterpart(choice.problem if choice.stated else problem)
            reason = JOINT if isinstance(problem, ChanceProblem | RobustProblem) else why_unpriced(program)
        summary, block = Summary.of(problem, choice, program), self.blocks.block_for(member)
        if expanded is not None:
            program, changes = _around(expanded, program, changes)
            warn_of_open_recourse(choice)
        if isinstance(member, RiskMember):
            block.bound = Var(doc="An upper bound on the risk.")
        origin = Origin(member, summary.method, summary.guarantee, reading.frozen, summary, reading.settings)
        origin.needs_global, origin.why_unpriced = any(row.needs_global for row in program.nonlinear), reason
        origin.uses = list(reading.uses)
        origin.settings += current(*((use[0], name) for use in later.values() for name in _STATED))
        if isinstance(problem, RobustProblem):  # its counterpart rests on the signs that bounds give to slopes
            signed = (reading.variables[j] for j in np.unique(problem.rows.slopes.columns).tolist())
            origin.settings += current(
                *((v, end) for v in signed for end in ("lb", "ub") if getattr(v, end) is not None)
            )
        self.drafts.append(Draft([(block, origin)], program, variables, changes))
        return block, origin

    def _draft_batch(self, reading: BatchReading, blocks: list[BlockData]) -> None:
        choice = _choice(reading.problem)
        built, replacements = choice.rule.batch_counterpart(reading.problem), []
        for k, summary in enumerate(_summaries(reading.problem, choice, built)):
            member, frozen, settings = reading.members[k], reading.frozen_of(k), reading.settings_of(k)
            replacements.append(
                (blocks[k], Origin(member, summary.method, summary.guarantee, frozen, summary, settings))
            )
            replacements[-1][1].uses = list(reading.rows[k].terms.inputs.rules.values())
            self._batched[id(member)] = replacements[-1]
        changes = [np.zeros((run.count, run.size)) for run in built.program.constraints]
        for table, owners in zip(changes, built.members, strict=True):
            table[:, 0] = built.weights[owners]
        flat = np.concatenate([table.ravel() for table in changes])
        self.drafts.append(Draft(replacements, built.program, reading.variables, flat, built.members))


def _choice(problem: Problem) -> Choice:
    return make_plan(Program(), [(problem, np.arange(len(problem.decisions)))], iterative=False).choices[0]


def _expanded(problem: Problem, later: dict[int, Use], variables: list[Variable]) -> tuple[Expansion, list[Variable]]:
    """The extensive form of one member, and the variables that it shares with the model."""
    observations = observations_of(later)
    require_extensive(list(observations.values()))
    with naming(problem.name):
        found = expansion(problem, observations)
    nodes = (node for term, rule in later.values() for node in term.node_variables(rule))
    return found, [*(variables[j] for j in found.stage.columns.tolist()), *nodes]


def _around(expanded: Expansion, inner: Program, changes: np.ndarray | None) -> tuple[Program, np.ndarray | None]:
    """The rows of the extensive form, followed by the counterpart of what took the member's place."""
    program = expanded.program.copy()
    still = np.zeros(sum(len(run.rows) for run in program.constraints))
    program.embed(inner, expanded.columns)
    return program, None if changes is None else np.append(still, changes)


def _summaries(batch: ChanceBatch, choice: Choice, built: BatchCounterpart) -> Iterator[Summary]:
    """One for each member. Members share it if they agree in alpha, in their cones and in having integer variables."""
    runs, integers = built.program.constraints, np.zeros(len(batch), dtype=bool)
    for run, owners in zip(runs, built.members, strict=True):
        integers[owners[run.rows.rows[batch.decisions.integer[run.rows.columns]] // run.size]] = True
    counts = (np.bincount(owners, minlength=len(batch)).tolist() for owners in built.members)
    first_of_shape: dict[tuple[int, ...], tuple[ChanceProblem, Summary]] = {}
    summaries: dict[tuple[float, tuple[int, ...]], Summary] = {}
    for k, key in enumerate(zip(batch.alphas.tolist(), zip(integers.tolist(), *counts, strict=True), strict=True)):
        alpha, shape = key
        if shape not in first_of_shape:
            problem, program = _member(batch, built, k)
            summaries[key] = Summary.of(problem, replace(choice, problem=problem), program)
            first_of_shape[shape] = problem, summaries[key]
        if key not in summaries:
            summaries[key] = _with_alpha(*first_of_shape[shape], choice.rule, alpha)
        yield summaries[key]


def _with_alpha(problem: ChanceProblem, summary: Summary, rule: Rule, alpha: float) -> Summary:
    problem = replace(problem, measure=Chance(alpha))
    constants = dict(summary.constants) | {r"\alpha": alpha} | rule.constants(problem)
    return replace(
        summary, constants=tuple(constants.items()), remark=rule.remark(problem), guarantee=rule.guarantee_for(problem)
    )


def _member(batch: ChanceBatch, built: BatchCounterpart, k: int) -> tuple[ChanceProblem, Program]:
    """One member of a batch, and its share of the counterpart."""
    problem, columns = batch.member(k)
    program, places = problem.decisions.program(problem.name), np.zeros(built.program.width, dtype=np.int64)
    places[columns] = np.arange(len(columns))
    for run, owners in zip(built.program.constraints, built.members, strict=True):
        if len(rows := np.flatnonzero(owners.repeat(run.size) == k)):
            program.add(replace(run, rows=run.rows[rows].renumbered(places)))
    return problem, program
