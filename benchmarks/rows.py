"""The rows that benchmarks yield, and the table to which each belongs."""

import math
from dataclasses import KW_ONLY, dataclass

PEERS, BASELINES, OWN = "peers", "baselines", "own"
_RATIO = ("Ratio", "Target", "Met", "Variant", "Note")
COLUMNS = {
    PEERS: ("Case", "Ours", "Fastest peer", *_RATIO),
    BASELINES: ("Case", "Ours", "Baseline", *_RATIO),
    OWN: ("Case", "Ours", "Reference", *_RATIO),
    "allowances": ("Case", "Time", "Allowed", "Met", "Variant", "Note"),
    "growth": ("Case", "Time", "At a tenth of the size", "Growth", "Needed", "Met", "Variant", "Note"),
    "memory": ("Case", "Peak", "Beyond the imports", "Allowed", "Met", "Variant"),
    "skipped": ("Case", "Why"),
}


def figure(number: float, unit: str = "") -> str:
    """Infinity stands for a run that did not finish."""
    if math.isinf(number):
        return "unfinished"
    return (f"{number:,.0f}" if number >= 999.5 else f"{number:.3g}") + f" {unit}" * bool(unit)


def _verdict(found: float, most: float | None, unit: str = "") -> list[str]:
    return ["", ""] if most is None else [figure(most, unit), "yes" if found <= most else "no"]


@dataclass(frozen=True)
class Row:
    """Two figures and their ratio, of which `target` is the largest that is wanted.

    If the peer was `stopped`, `peer` is its limit, and the ratio is only a bound.
    """

    case: str
    ours: float
    peer: float
    target: float | None = None
    note: str = ""
    unit: str = "s"
    _: KW_ONLY
    stopped: bool = False
    variant: str = ""
    table: str = PEERS

    @property
    def ratio(self) -> float:
        """Infinite where there is none, so that such a row is the worst and meets no target."""
        return math.inf if math.isinf(self.ours) or math.isinf(self.peer) else self.ours / self.peer

    def cells(self) -> list[str]:
        ratio = "" if math.isinf(self.ratio) else "< " * self.stopped + figure(self.ratio)
        target, met = _verdict(self.ratio, self.target)
        if met == "no" and math.isfinite(self.ours) and (self.stopped or math.isinf(self.peer)):
            met = "unknown"
        times = figure(self.ours, self.unit), "> " * self.stopped + figure(self.peer, self.unit)
        return [self.case, *times, ratio, target, met, self.variant, self.note]


@dataclass(frozen=True)
class Allowance:
    case: str
    seconds: float
    allowed: float
    variant: str = ""
    note: str = ""
    table = "allowances"

    def cells(self) -> list[str]:
        return [
            self.case,
            figure(self.seconds, "s"),
            *_verdict(self.seconds, self.allowed, "s"),
            self.variant,
            self.note,
        ]


@dataclass(frozen=True)
class Memory:
    """In megabytes."""

    case: str
    peak: float
    added: float
    allowed: float | None = None
    variant: str = ""
    table = "memory"

    def cells(self) -> list[str]:
        sizes = figure(self.peak, "MB"), figure(self.added, "MB")
        return [self.case, *sizes, *_verdict(self.peak, self.allowed, "MB"), self.variant]


@dataclass(frozen=True)
class Skipped:
    case: str
    why: str
    table = "skipped"

    def cells(self) -> list[str]:
        return [self.case, self.why]


AnyRow = Row | Allowance | Memory | Skipped
