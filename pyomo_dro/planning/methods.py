"""The choice of a rule for one problem. A rule is asked whether it applies only when it is the next candidate."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from pyomo_dro.ambiguity import AmbiguitySet
from pyomo_dro.ambiguity.draws import is_drawn
from pyomo_dro.counterparts import Guarantee, Rule, rules
from pyomo_dro.counterparts.registry import accepting, in_order, refusal
from pyomo_dro.counterparts.risk.sampling import SampledRisk
from pyomo_dro.errors import DROError, InfiniteRiskError, ModelError, UnsupportedError, naming
from pyomo_dro.inputs.labels import near_miss
from pyomo_dro.measures import CREM, PEM, RDU, Chance, Choquet, CVaR, EVaR, Expectation, Robust, VaR, WorstCase
from pyomo_dro.planning.preferences import objection, rank_of
from pyomo_dro.problems import Batch, ChanceBatch, Problem, RiskProblem
from pyomo_dro.problems.sampling import can_sample, on_draws, sample_size
from pyomo_dro.problems.tails import why_infinite

_MEASURES = Chance, Choquet, CREM, CVaR, EVaR, Expectation, PEM, RDU, Robust, VaR, WorstCase
_PLACING = ("accepts", "serves", "rank_for", "guarantee_for")
_NEEDS_SOLVER = "is an algorithm, which only SolverFactory('dro') can run"


@dataclass(frozen=True, eq=False)
class Choice:
    """The rule for a problem. `passed_over` holds the rules that came before it, each with what stood in its way.

    `iterative` says whether rules were allowed that only the `dro` solver can run. `is_only` marks a
    decomposition, for whose problems no other rule can stand in. Where the problem is a sample, `stated` is the
    choice to sample the one that the user has stated.
    """

    problem: Problem
    rule: Rule
    reason: str
    passed_over: tuple[tuple[Rule, str], ...] = ()
    iterative: bool = True
    is_only: bool = False
    stated: "Choice | None" = None

    def alternatives(self, method: str | None = None) -> Iterator[Rule]:
        """The rules of other methods, or of this one, that could serve, best first. Each is asked when reached."""
        others = (rule for rule in accepting(self.problem) if rule.method != self.rule.method)
        others = (rule for rule in others if method in (None, rule.method))
        return _usable(self.problem, others if self.problem.is_random and not self.is_only else (), self.iterative)

    def for_member(self, k: int) -> "Choice":
        """For one member of a batch."""
        assert isinstance(self.problem, Batch)
        return replace(self, problem=self.problem.member(k)[0])


def choose(problem: Problem, iterative: bool = True) -> Choice:
    """The first rule that serves the problem, among those of its method."""
    if isinstance(problem, ChanceBatch):
        choice = choose_for_batch(problem)
        assert choice is not None, "only members that one rule takes together are read as a batch"
        return replace(choice, iterative=iterative)
    with naming(problem.name):
        candidates = accepting(problem)
        if not candidates:
            raise UnsupportedError(_unsupported_pair(problem))
        if not problem.is_random:
            return Choice(problem, candidates[0], "nothing in it is random")
        if (why := why_infinite(problem)) is not None:
            raise InfiniteRiskError(why)
        _check_options(problem, candidates)
        automatic, passed_over, obstacles = problem.method == "auto", list[tuple[Rule, str]](), {}
        for rule in _ordered(problem, (own for own in candidates if automatic or own.method == problem.method)):
            if automatic and (why := objection(rule, problem, iterative)) is not None:
                passed_over.append((rule, why))
            elif (why := _obstacle(rule, problem, iterative)) is not None:
                passed_over.append((rule, why))
                obstacles[rule] = why
            else:
                choice = Choice(problem, rule, _reason(problem, rule), tuple(passed_over), iterative)
                return _sampled(choice) if isinstance(rule, SampledRisk) else choice
        usable = _quoted(rule.method for rule in _usable(problem, candidates, iterative))
        offer = f"Methods that serve it: {usable}." if usable else ""
        if obstacles:
            raise refusal({rule: obstacles[rule] for rule in candidates if rule in obstacles}, offer)
        near = near_miss(problem.method, [rule.method for rule in candidates])
        pair = f"{_subject(problem)} on {type(problem.ambiguity).__name__}"
        raise UnsupportedError(f"There is no method {problem.method!r}{near} for {pair}. {offer}".strip())


def _sampled(choice: Choice) -> Choice:
    """The choice for the draws."""
    assert isinstance(choice.problem, RiskProblem)
    own = choose(on_draws(choice.problem, sample_size(choice.problem, choice.iterative)), choice.iterative)
    return replace(own, reason=choice.reason, passed_over=choice.passed_over, stated=choice)


def may_batch(ambiguity: AmbiguitySet, method: str) -> bool:
    """Whether some rule of this method takes batches on such a set."""
    return any(_takes_batches(rule) and method in ("auto", rule.method) and rule.serves(ambiguity) for rule in rules())


def choose_for_batch(batch: ChanceBatch) -> Choice | None:
    """The choice that each member would get, if that is the first candidate, and a rule that takes batches.

    Any other rule may look at a member's numbers, so then the members are planned one by one.
    """
    wanted = [rule for rule in rules() if batch.method in ("auto", rule.method)]
    if any(_may_tell_members_apart(rule, batch) for rule in wanted):
        return None
    extremes = dict.fromkeys((int(batch.alphas.argmin()), int(batch.alphas.argmax())))
    # The whole set stands for all its marginals: what holds of it, such as having only normal entries, holds of them.
    members = [replace(batch.member(k)[0], ambiguity=batch.whole) for k in extremes]
    first = members[0]
    candidates = _ordered(first, (rule for rule in wanted if rule.accepts(first)))
    if not candidates or not _takes_batches(rule := candidates[0]):
        return None
    try:
        _check_options(first, candidates)
        if any(rule.obstacle(member) is not None for member in members):
            return None
    except DROError:
        return None
    return Choice(batch, rule, _reason(first, rule))


def _may_tell_members_apart(rule: Rule, batch: ChanceBatch) -> bool:
    """Our rules take their place among the candidates from the kind of problem. A user's may look at its numbers."""
    if type(rule).__module__.startswith("pyomo_dro."):
        return False
    own = {name for name in _PLACING if getattr(type(rule), name) is not getattr(Rule, name)}
    if "accepts" in own:
        return True
    if not own or not isinstance(batch.measure, rule.measures):
        return False
    return "serves" in own or rule.serves(batch.whole)


def _takes_batches(rule: Rule) -> bool:
    return bool(vars(type(rule)).get("takes_batches"))


def _ordered(problem: Problem, candidates: Iterable[Rule]) -> list[Rule]:
    return in_order(problem, candidates, lambda rule: rank_of(rule, problem))


def _obstacle(rule: Rule, problem: Problem, iterative: bool) -> str | None:
    return _NEEDS_SOLVER if rule.iterative and not iterative else rule.obstacle(problem)


def _usable(problem: Problem, candidates: Iterable[Rule], iterative: bool) -> Iterator[Rule]:
    return (rule for rule in _ordered(problem, candidates) if _obstacle(rule, problem, iterative) is None)


def _reason(problem: Problem, rule: Rule) -> str:
    if problem.method != "auto":
        return "you asked for it"
    guarantee, detail = rule.guarantee_for(problem), getattr(rank_of(rule, problem), "reason", "")
    first = "auto takes the first exact method that applies"
    if guarantee is not Guarantee.EXACT:
        first = f"no exact method applies, so auto takes the first that is {guarantee}"
    return f"{first}, and tries this one early because {detail}" if detail else first


def _check_options(problem: Problem, candidates: list[Rule]) -> None:
    if problem.options and is_drawn(problem.whole):
        candidates = [*candidates, SampledRisk()]
    elif problem.options and isinstance(problem, RiskProblem) and can_sample(problem):
        candidates = [*candidates, *accepting(on_draws(problem, 2))]
    for name in problem.options:
        if not any(name in rule.options for rule in candidates):
            known = sorted({name for rule in candidates for name in rule.options})
            offer = f"Its options are {_quoted(known)}." if known else "It takes no options."
            raise ModelError(f"No method for it has the option {name!r}{near_miss(name, known)}. {offer}")


def _unsupported_pair(problem: Problem) -> str:
    known, ambiguity = problem.ambiguity, type(problem.ambiguity).__name__
    if hasattr(known, "center"):
        ambiguity += f" around {type(known.center).__name__}"
    sets = {kind for rule in rules() for kind in rule.sets_for(type(problem.measure))} - {type(None)}
    measures = {
        kind
        for rule in rules()
        for kind in (*_MEASURES, *(own for own in rule.measures if not own.__module__.startswith("pyomo_dro.")))
        if rule.serves(known) and isinstance(known, rule.sets_for(kind))
    }
    on, of = (", ".join(sorted({kind.__name__ for kind in kinds})) or "nothing" for kinds in (sets, measures))
    return (
        f"{_subject(problem)} on {ambiguity} is not supported. It is supported on: {on}. {ambiguity} supports: {of}. "
        "dro.support_table() has the details."
    )


def _subject(problem: Problem) -> str:
    name = type(problem.measure).__name__
    return {"Chance": "a chance constraint", "Robust": "a robust constraint"}.get(name, name)


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(map(repr, dict.fromkeys(names)))
