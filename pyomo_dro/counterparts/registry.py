"""The registry of rules, and the choice among them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeVar

from pyomo_dro.counterparts.rule import Guarantee, Rule, TooLarge
from pyomo_dro.errors import ModelError, SizeLimitError, UnsupportedError, naming
from pyomo_dro.inputs.labels import near_miss
from pyomo_dro.problems import Problem

RuleClass = TypeVar("RuleClass", bound=type[Rule])
_RULES: list[Rule] = []
_NEEDS_SOLVER = "is an algorithm, which only SolverFactory('dro') can run"


def register_rule(rule: RuleClass) -> RuleClass:
    """A class decorator that makes a rule available by its method's name, and to `auto`."""
    missing = [name for name in ("method", "measures", "sets", "guarantee") if not hasattr(rule, name)]
    if missing:
        raise ModelError(f"The rule {rule.__name__} does not declare {', '.join(missing)}. See dro.Rule.")
    _RULES.append(rule())
    return rule


def rules() -> tuple[Rule, ...]:
    """Every registered rule."""
    return tuple(_RULES)


@dataclass(frozen=True)
class Choice:
    """The chosen rule, and the others that could serve, best first."""

    rule: Rule
    reason: str
    alternatives: tuple[Rule, ...] = ()


def select(problem: Problem, iterative: bool = True) -> Choice:
    """The rule for the problem's method. `iterative` allows rules that only the `dro` solver can run."""
    with naming(problem.name):
        candidates = [rule for rule in _RULES if rule.accepts(problem)]
        if not candidates:
            raise UnsupportedError(_unsupported_pair(problem))
        if not problem.is_random:
            return Choice(candidates[0], "nothing in it is random")
        _check_options(problem, candidates)
        obstacles = {
            rule: _NEEDS_SOLVER if rule.iterative and not iterative else rule.obstacle(problem) for rule in candidates
        }
        usable = [rule for rule in candidates if obstacles[rule] is None]
        usable.sort(key=lambda rule: (rule.guarantee_for(problem).weakness, rule.rank_for(problem)))
        if problem.method == "auto":
            wanted = [rule for rule in candidates if rule.is_automatic(problem)]
        else:
            wanted = [rule for rule in candidates if rule.method == problem.method]
        chosen = next((rule for rule in usable if rule in wanted), None)
        if chosen is None:
            raise _refusal(problem, {rule: obstacles[rule] or "" for rule in wanted}, candidates, usable)
        others = tuple(rule for rule in usable if rule.method != chosen.method)
        return Choice(chosen, _reason(problem, chosen), others)


def _reason(problem: Problem, rule: Rule) -> str:
    if problem.method != "auto":
        return "you asked for it"
    if rule.guarantee_for(problem) is Guarantee.EXACT:
        return "auto takes the fastest exact method"
    return "no exact method is practical here, so auto takes the tightest safe one"


def _check_options(problem: Problem, candidates: list[Rule]) -> None:
    known = sorted({name for rule in candidates for name in rule.options})
    for name in problem.options:
        if name not in known:
            offer = f"Its options are {_quoted(known)}." if known else "It takes no options."
            raise ModelError(f"No method for it has the option {name!r}{near_miss(name, known)}. {offer}")


def _refusal(problem: Problem, obstacles: dict[Rule, str], candidates: list[Rule], usable: list[Rule]) -> Exception:
    offer = f" Methods that serve it: {_quoted(rule.method for rule in usable)}." if usable else ""
    if not obstacles:
        near = near_miss(problem.method, [rule.method for rule in candidates])
        pair = f"{_subject(problem)} on {type(problem.ambiguity).__name__}"
        return UnsupportedError(f"There is no method {problem.method!r}{near} for {pair}.{offer}")
    kind = (
        SizeLimitError if any(isinstance(obstacle, TooLarge) for obstacle in obstacles.values()) else UnsupportedError
    )
    return kind(" ".join(dict.fromkeys(f"Method {rule.method!r} {why}." for rule, why in obstacles.items())) + offer)


def _unsupported_pair(problem: Problem) -> str:
    ambiguity = type(problem.ambiguity).__name__
    if hasattr(problem.ambiguity, "center"):
        ambiguity += f" around {type(problem.ambiguity.center).__name__}"
    sets = {kind for rule in _RULES if isinstance(problem.measure, rule.measures) for kind in rule.sets} - {type(None)}
    measures = {kind for rule in _RULES if rule.serves(problem.ambiguity) for kind in rule.measures}
    on, of = (", ".join(sorted(kind.__name__ for kind in kinds)) or "nothing" for kinds in (sets, measures))
    return f"{_subject(problem)} on {ambiguity} is not supported. It is supported on: {on}. {ambiguity} supports: {of}."


def _subject(problem: Problem) -> str:
    name = type(problem.measure).__name__
    return "a chance constraint" if name == "Chance" else name


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(map(repr, dict.fromkeys(names)))
