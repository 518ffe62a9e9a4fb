"""The bundled panel is what its script makes, and holds the rates that it was made from."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcwr

ROOT = Path(__file__).parents[2]
SCRIPT = runpy.run_path(str(ROOT / "docs" / "start" / "make_survey.py"))


def test_the_script_makes_the_bundled_file():
    bundled = pd.read_csv(ROOT / "inputs" / "bundled" / "templates" / "interviews.csv")
    pd.testing.assert_frame_equal(SCRIPT["survey"](), bundled, check_dtype=False)


@pytest.mark.filterwarnings("error")
def test_a_fit_finds_the_true_rates():
    panel = mcwr.examples.panel()
    fitted = mcwr.fit.rates(panel, "I(age - 65) + sex")
    assert "simulated" in repr(panel)
    assert not panel.dropped
    assert fitted.transitions == tuple(SCRIPT["TRUE"])
    error = fitted.coefficients.to_numpy() - np.ravel(list(SCRIPT["TRUE"].values()))
    assert stats.chi2(12).sf(error @ np.linalg.solve(fitted.covariance, error)) > 0.001
