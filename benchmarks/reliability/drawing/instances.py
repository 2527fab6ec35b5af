"""A seed's model with its truth."""

from functools import lru_cache
from itertools import count

from benchmarks.reliability.drawing.families import draw_spec
from benchmarks.reliability.oracle.conic import Undecided
from benchmarks.reliability.oracle.judge import Expected, expectations
from benchmarks.reliability.oracle.search import KnifeEdge
from benchmarks.reliability.spec import Spec


@lru_cache(maxsize=1)
def instance(seed: int) -> tuple[Spec, dict[int, Expected] | Undecided]:
    """The spec, and what is expected of each route or why the oracle cannot tell.

    A model on a knife's edge is drawn again: one whose status or optimum changes when its limits move by 1e-6.
    The library takes no part in that choice.
    """
    for attempt in count():
        spec = draw_spec(seed, attempt)
        try:
            return spec, expectations(spec)
        except KnifeEdge:
            continue
        except Undecided as reason:
            return spec, reason
