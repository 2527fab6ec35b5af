"""Five hundred long-short assets on 2,500 days against a minute, for a spread of distortions and divergences."""

from collections.abc import Iterator
from functools import partial

import pyomo_dro as dro
from benchmarks import long_short
from benchmarks.harness import within
from benchmarks.rows import AnyRow
from pyomo_dro import distortions, divergences

PAIRS = [
    (distortions.CVaR(0.05), divergences.KL()),
    (distortions.DualPower(3), divergences.ModifiedChiSquared()),
    (distortions.Wang(0.5), divergences.Hellinger()),
    (distortions.ProportionalHazard(0.7), divergences.Burg()),
    (distortions.Gini(0.5), divergences.Variation()),
]


def run() -> Iterator[AnyRow]:
    data = long_short.daily_returns(500)
    for distortion, divergence in PAIRS:
        ours = partial(long_short.ours, measure=dro.RDU(distortion), divergence=divergence)
        yield from within(f"Long-short, 2,500 days, 500 assets, `{distortion!r}` on `{divergence!r}`", data, ours, 60)
