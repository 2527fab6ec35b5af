"""How much work a rule usually is. Among rules with the same guarantee, `auto` tries the lowest rank first.

`planning/preferences.py` holds the cases in which the size or the shape of a model changes that order.
"""

from typing import Self


class Rank(int):
    """A place in that order, with the reason that `explain` gives for taking a rule of this rank."""

    reason: str

    def __new__(cls, place: int, reason: str = "") -> Self:
        rank = super().__new__(cls, place)
        rank.reason = reason
        return rank


CLOSED_FORM = Rank(10, "it is a closed form")
NOMINAL_SOLVES = Rank(10, "it takes only a few solves of the nominal problem")
THRESHOLD = Rank(15, "no variable multiplies a random entry, so the worst quantile is a number")
COMPACT = Rank(20, "it is one compact program")
CUTS = Rank(20, "cuts keep the program small, however many scenarios there are")
SAMPLE_CUTS = Rank(21, "cuts keep the program small, however many samples there are")
MANY_CONES = Rank(30, "it is one program, with a few cones for each entry or scenario")
GENERATION = Rank(30, "it writes only the few constraints that bind")
REFINEMENT = Rank(40, "it refines an approximation only where that matters")
USUAL = Rank(50)
IMPROVEMENT = Rank(55, "it starts from the other safe methods, and improves on them")
GENERAL = Rank(60)
SEARCH = Rank(60)
LAST_RESORT = Rank(70)
