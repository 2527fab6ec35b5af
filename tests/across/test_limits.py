import sys

import pytest

from benchmarks.limits import REQUESTS, refusal


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on the address space")
@pytest.mark.parametrize("name", REQUESTS)
def test_an_oversized_request_is_refused_within_2_gb(name):
    message = refusal(name)[1]
    assert "needs" in message and ("options=" in message or " GB" in message)
