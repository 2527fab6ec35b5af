"""Refusing what cannot fit in memory. A solver that fails to allocate ends the whole interpreter."""

import math
import os
import sys

from pyomo_dro.errors import SizeLimitError

_NEVER_A_CONCERN = 2**28


def require_memory(size: float, what: str, way_out: str) -> None:
    """`size` is in bytes."""
    if size > _NEVER_A_CONCERN and size > (limit := _memory_limit()):
        raise SizeLimitError(
            f"{what} needs about {size / 2**30:,.1f} GB, and there are {limit / 2**30:,.1f} GB. {way_out}"
        )


def _memory_limit() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return installed if cap == resource.RLIM_INFINITY else min(cap, installed)
