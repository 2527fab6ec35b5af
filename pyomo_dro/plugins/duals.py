"""Which shadow prices a solve is asked for, and why some do not exist."""

from collections.abc import Iterator

from pyomo.core import Constraint

from pyomo_dro.algorithms import Outcome
from pyomo_dro.conic.recognition import Sensitivity
from pyomo_dro.engines import Status
from pyomo_dro.inputs.labels import listing
from pyomo_dro.planning.plan import Plan
from pyomo_dro.problems import RiskProblem
from pyomo_dro.translation.assembly import Rates
from pyomo_dro.translation.reader import ModelReading


def priced_places(reading: ModelReading) -> list[int]:
    """The places among the uncertain readings of the chance constraints that can have a price."""
    if reading.program.integer.any() or reading.program.sos_constraints:
        return []
    return [k for k, (read, _) in enumerate(reading.uncertain) if read.members[0].is_priced]


def price_rates(reading: ModelReading, plan: Plan) -> Rates:
    """Where a solution holds the prices of the chance constraints."""
    if (key := plan.price_key) is None:
        return []
    members = [member for k in plan.priced for member in reading.uncertain[k][0].members]
    return [(member, Sensitivity(key, row, member.dual_sign)) for row, member in enumerate(members)]


def missing_duals(reading: ModelReading, outcome: Outcome, prices: Rates) -> Iterator[str]:
    """A sentence for each kind of constraint that gets no dual though the solve has found a point."""
    if outcome.solution.duals is None:
        yield f"There are no shadow prices, because {_why_none(reading, outcome)}"
        return
    chances = (read for read, _ in reading.uncertain if not isinstance(read.problem, RiskProblem))
    joint = (
        read.members[0] for read in chances if not read.members[0].is_priced and read.members[0].ctype is Constraint
    )
    if names := list(dict.fromkeys(member.parent_component().name for member in joint)):
        yield (
            f"There is no shadow price for {listing(names)}: a joint or two-sided chance constraint has several "
            "right-hand sides, and so has a list of robust rows. For the price of one, "
            "put a variable in its place and fix that by an equality."
        )
    priced = {id(member) for member, _ in prices}
    refused = (reading.uncertain[k][0].members[0] for k in priced_places(reading))
    if names := list(dict.fromkeys(own.parent_component().name for own in refused if id(own) not in priced)):
        yield f"There is no shadow price for {listing(names)}: its rule takes no variable in the row's constant term."


def _why_none(reading: ModelReading, outcome: Outcome) -> str:
    program, solution = reading.program, outcome.solution
    if program.integer.any() or program.sos_constraints:
        kind = "integer variables" if program.integer.any() else "SOS constraints"
        return f"the model has {kind}. For the prices at this choice, fix or relax them and solve again."
    if solution.status.stopped or solution.status is Status.FAILED:
        return f"the solve ended as '{solution.status.value}', short of a proven optimum."
    for part in outcome.task.parts:
        subject = f"the method {part.rule.method!r} of '{part.problem.name}'"
        if not getattr(part.problem.measure, "is_convex", True):
            return f"the measure of '{part.problem.name}' is not convex."
        if part.rule.iterative and solution.status is Status.LOCALLY_OPTIMAL:
            return f"{subject} searches locally. A convex method, such as 'cvar' or 'bonferroni', has prices."
        if not part.rule.iterative and not part.counterpart().is_convex:
            return f"{subject} needs discrete choices. A convex method, such as 'cvar', has prices."
    if program.nonlinear:
        return f"'{program.nonlinear[0].name}' is not convex, or not in a conic form that is recognised."
    return f"the engine, {solution.engine}, gave none for this program."
