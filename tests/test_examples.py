import os
import re
import runpy
import subprocess
import sys

import jupytext
import numpy as np
import pytest

from tests.support import ROOT, french


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted((ROOT / "examples").rglob("*.py")), ids=lambda path: path.stem)
def test_example_runs(script, tmp_path):
    headless = os.environ | {"MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, script], cwd=tmp_path, env=headless, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()
    assert not re.search(r"\bnan\b|WARNING|ERROR", done.stdout + done.stderr)


def test_quickstart_model_on_real_returns():
    quickstart = runpy.run_path(str(ROOT / "examples" / "quickstart.py"))
    past, future = french(198402, 201401), french(201402, 202008)
    robust, nominal = (quickstart["portfolio"](past, floor=-0.185) for _ in range(2))
    x = quickstart["weights"](robust, "dro.reformulate")
    quickstart["weights"](nominal, "dro.nominal")
    assert x.sum() == pytest.approx(1)
    assert robust.floor.evaluate().value == pytest.approx(0.1, rel=1e-5)
    assert nominal.floor.evaluate().value > 0.11
    assert np.mean(future @ x < -0.185) <= 0.1


@pytest.mark.parametrize("script", sorted((ROOT / "examples" / "course").glob("*.py")), ids=lambda path: path.stem)
def test_a_lesson_opens_as_a_notebook(script):
    cells = jupytext.read(script).cells
    assert cells[0].cell_type == "markdown" and sum(cell.cell_type == "code" for cell in cells) >= 2
