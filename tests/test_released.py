"""All that a released version offered is still there. test_docs.py runs that version's docs."""

from pathlib import Path

import pytest
from surface import surface

FROZEN = sorted(Path(__file__).with_name("released").glob("surface-*.txt"))


def breaks(released, today):
    """What a program could rely on and has gone, and what it would now have to give as well."""
    required = {fact for fact in released | today if fact.endswith(" is required")}
    gone = released - today - required
    added = {
        fact
        for fact in required - released
        if fact.partition("(")[0] in released or " ".join(fact.split()[:2]) in released
    }
    return sorted(gone | added)


@pytest.mark.filterwarnings("ignore::mcwr.ModelWarning")
def test_released_names_parameters_attributes_columns_and_options_remain():
    today = surface()
    assert FROZEN
    for path in FROZEN:
        assert not breaks(set(path.read_text("utf-8").splitlines()), today), path.name


def test_only_changes_that_would_stop_a_program_are_breaks():
    released = {"f", "f(a) is required", "f(b) defaults to 1", "mcwr run"}
    harmless = {"f", "f(a) defaults to 0", "f(b) defaults to 1", "mcwr run", "g(a) is required"}
    assert not breaks(released, harmless)
    harmful = {"f", "f(b) defaults to 2", "f(c) is required", "mcwr run", "mcwr run -x is required"}
    assert breaks(released, harmful) == [
        "f(b) defaults to 1",
        "f(c) is required",
        "mcwr run -x is required",
    ]
