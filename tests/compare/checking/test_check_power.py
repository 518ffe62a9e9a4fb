"""A short, seeded run of the study of planted errors in results."""

import runpy
from pathlib import Path

import pytest

STUDY = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "check_power.py"))
ERRORS = STUDY["ERRORS"]


@pytest.mark.parametrize("error", ERRORS)
def test_a_planted_error_is_found_and_only_its_own_cause_is_named(error):
    planted, has_cause = not error.startswith("none"), bool(ERRORS[error][1])
    assert STUDY["outcome"](error, "cohort", 0) == (planted, planted, has_cause, False)


def test_a_wrong_transition_is_traced_to_its_state():
    checked, _ = STUDY["trial"]("one transition 10% too high", "by age", 0)
    assert checked.explanations == ()
    located = [text for text in checked.sentences() if "arises" in text]
    assert located
    assert all(text.endswith("in the steps from H.") for text in located)
