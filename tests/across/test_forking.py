import multiprocessing
import sys

import pytest

from benchmarks.families import Case
from tests.support import optimum


def least_level(seed):
    return optimum(Case("scenarios", "chance", "pieces", seed=seed, rows=60).build())


@pytest.mark.skipif(sys.platform != "linux", reason="only there do process pools fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_solves_after_its_parent_has():
    expected = least_level(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(least_level, [0]).get(timeout=60) == pytest.approx(expected)
