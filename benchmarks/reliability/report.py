"""Outcomes as text."""

from collections import Counter

from benchmarks.reliability.blame import CURED, THEIRS
from benchmarks.reliability.routes import NO_ROUTE
from benchmarks.reliability.workers import Outcome

ROWS = {
    "solved": "Solved",
    "refused": "Refused as unsupported",
    "failed": "Failed, and said so",
    THEIRS: "Wrong, by a third-party solver's fault",
    "wrong": "Wrong",
    "crash": "Crashed",
    "undecided": "The oracle could not decide",
    NO_ROUTE: "Only the `dro` solver has the method",
}


def lines(outcome: Outcome) -> list[str]:
    """One for each route that did not solve the model."""
    return [
        f"seed {outcome.seed}, route {route}, {verdict.word}: {verdict.detail} | {outcome.description}"
        for route, verdict in enumerate(outcome.verdicts, 1)
        if verdict.word not in ("solved", NO_ROUTE)
    ]


def summary(outcomes: list[Outcome]) -> str:
    first, second = (Counter(outcome.verdicts[route].word for outcome in outcomes) for route in (0, 1))
    table = [f"| {label} | {first[word]} | {second[word]} |" for word, label in ROWS.items()]
    statuses = ", ".join(f"{n} {status}" for status, n in Counter(o.status for o in outcomes).most_common())
    oracle, one, two = (sum(outcome.seconds[k] for outcome in outcomes) / len(outcomes) for k in range(3))
    times = f"Seconds a model: {oracle:.2f} for the oracle, {one:.2f} for route 1 and {two:.2f} for route 2."
    cured = sum(CURED in outcome.verdicts[1].detail for outcome in outcomes)
    notes = [f"Of the solvers' faults, {cured} go away under other options.", f"Models: {statuses}.", times]
    return "\n".join(["| Outcome | Route 1 | Route 2 |", "|---|---|---|", *table, "", *notes, *_guarantees(outcomes)])


def _guarantees(outcomes: list[Outcome]) -> list[str]:
    """For a suite that judges by the reported guarantee."""
    notes = []
    for route in (0, 1):
        verdicts = [outcome.verdicts[route] for outcome in outcomes]
        if counts := Counter(own.guarantee for own in verdicts if own.guarantee and own.word == "solved"):
            notes.append(
                f"Solved by route {route + 1}: {', '.join(f'{n} {word}' for word, n in counts.most_common())}."
            )
        if covered := [own.covered for own in verdicts if own.covered is not None]:
            notes.append(f"Of its {len(covered)} confidence intervals, {sum(covered)} hold the true value.")
    return notes
