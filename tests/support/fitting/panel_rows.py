"""Panels from a few lines of text, and their rows in a form that a test can write down."""

import io

import numpy as np
import pandas as pd

import mcwr


def read(text, **options):
    return mcwr.read_panel(pd.read_csv(io.StringIO(text)), **options)


def histories(panel):
    """Each person's (age, state) in order."""
    rows, found = panel.interviews, {}
    names = (*panel.states, *panel.absorbing, "alive, state unknown")
    for person, age, state in zip(rows.person, rows.age.tolist(), rows.state, strict=True):
        found.setdefault(panel.people.names[person], []).append((round(age, 6), names[state]))
    return found


def same_panel(one, other):
    for name in ("states", "absorbing", "age_name"):
        assert getattr(one, name) == getattr(other, name)
    for name in ("person", "age", "state", "earliest", "weight"):
        np.testing.assert_array_equal(*(getattr(p.interviews, name) for p in (one, other)))
    for name in ("names", "cluster", "stratum"):
        np.testing.assert_array_equal(*(getattr(p.people, name) for p in (one, other)))
    pd.testing.assert_frame_equal(one.interviews.covariates, other.interviews.covariates)
