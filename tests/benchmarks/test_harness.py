import math
import os
import sys
import time

import numpy as np
import pytest

from benchmarks import harness, trials
from benchmarks.trials import JITTERED, PLAIN, SLACK, STOPPED, Answer, Timing, Trial, timed

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks need Linux")
DATA = np.arange(1.0, 101)


@pytest.fixture
def scripted(monkeypatch):
    """A side is then its seconds in each variant, and perhaps its value in one. The limits given are listed."""
    limits = []

    def pretend(side, data, trial):
        limits.append(trial.limit)
        seconds, value = side[trial.variant], side.get(f"{trial.variant} value", 1.0)
        if seconds > trial.limit:
            return Timing(math.inf, Answer(status=STOPPED))
        return Timing(seconds, Answer(value, value), 100 * seconds, seconds)

    monkeypatch.setattr(harness, "timed", pretend)
    return limits


def taking(plain, slack=None, jittered=None):
    return {PLAIN: plain, SLACK: slack or plain, JITTERED: jittered or plain}


def test_jitter_parts_ties_and_is_the_same_for_every_side():
    moved = Trial(JITTERED).moved(np.ones(100))
    assert len(set(moved)) == 100 and 5e-4 < abs(moved - 1).max() <= 1e-3
    assert (moved == Trial(JITTERED).moved(np.ones(100))).all()
    assert Trial(PLAIN).moved(DATA) is DATA and Trial(SLACK).moved(DATA) is DATA
    assert [Trial(variant).extra("row") for variant in trials.VARIANTS] == [[], ["row"], []]


def test_the_worst_variant_counts_against_its_fastest_peer(scripted):
    peers = {"first": taking(2, 2, 8), "second": taking(4, 1, 8), "third": None}
    row = harness.compare("case", DATA, taking(1, 3, 4), peers, 1)
    assert row.cells() == [
        *("case", "3 s", "1 s", "3", "1", "no", SLACK),
        "second: 1 s; first: 2 s; third: not installed",
    ]


def test_a_peer_that_is_stopped_gives_a_bound(scripted):
    row = harness.compare("case", DATA, taking(0.5, 1), {"slow": taking(99)}, 0.5, limit=10)
    assert row.cells()[1:7] == ["1 s", "> 10 s", "< 0.1", "0.5", "yes", SLACK]
    assert scripted[:2] == [10, harness.LEAD * 0.5]
    assert harness.compare("case", DATA, taking(8), {"slow": taking(99)}, 0.5, limit=10).cells()[5] == "unknown"


def test_a_run_of_ours_that_does_not_finish_is_the_row(scripted):
    row = harness.compare("case", DATA, taking(1, 99), {"peer": taking(1)}, 1)
    assert row.cells()[1:] == ["unfinished", "1 s", "", "1", "no", SLACK, "peer: 1 s; ours stopped at 20 s"]


@pytest.mark.parametrize("variant", trials.VARIANTS)
def test_answers_must_agree(scripted, variant):
    with pytest.raises(AssertionError, match=f"case, {variant}, peer"):
        harness.compare("case", DATA, taking(1), {"peer": taking(1) | {f"{variant} value": 1.01}})


def test_a_slack_constraint_that_binds_is_noticed(scripted):
    side = taking(1) | {"slack value": 2.0}
    with pytest.raises(AssertionError, match="with the slack constraint"):
        harness.compare("case", DATA, side, {"peer": side})


def test_allowances_take_the_slowest_and_the_largest_variant(scripted):
    seconds, memory = harness.within("case", DATA, taking(1, 2, 3), 60, 250)
    assert seconds.cells()[1:5] == ["3 s", "60 s", "yes", JITTERED]
    assert memory.cells()[1:] == ["300 MB", "3 MB", "250 MB", "no", JITTERED]


def test_a_side_gets_the_data_of_its_variant(monkeypatch):
    monkeypatch.setattr(trials, "REPEATS", 1)
    found = timed(lambda data, trial: data.sum(), DATA, Trial(JITTERED))
    assert found.answer.high == Trial(JITTERED).moved(DATA).sum() and math.isfinite(found.seconds)


@pytest.mark.parametrize(
    ("side", "limit", "status"),
    [
        (lambda *_: time.sleep(600), 0.05, STOPPED),
        (lambda *_: 1 / 0, 60, "failed with ZeroDivisionError"),
        (lambda *_: os._exit(1), 60, "crashed"),
    ],
)
def test_a_side_that_ignores_its_limit_or_fails_is_reported(monkeypatch, side, limit, status):
    monkeypatch.setattr(trials, "GRACE", 0)
    found = timed(side, DATA, Trial(limit=limit))
    assert (found.seconds, found.answer.status) == (math.inf, status)
