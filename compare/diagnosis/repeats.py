"""Lives that occur more than once, as when a random stream is used again.

Lives can be alike by chance, so copies count only in a pattern that chance gives about once in a
million audits, or less often.
"""

import math

import numpy as np
import pandas as pd

from ...model.support.types import Bools, Floats, Ints
from ..external.microdata.lives import Lives
from ..external.timed.records import Records
from ..inference.p_values import Test

_CHANCE = 1e-6
_MULTIPLES = 20  # So many counts are all even with a probability of 2**-20.
_RUN = 50  # The number of lives in a row that are looked for elsewhere.


def repeated_lives(lives: Lives) -> list[Test]:
    """A test that fails, if some lives are copies of others."""
    if not (copies := lives.people - len(each_life_once(lives))):
        return []
    remark = (
        f"{copies:,} of the {lives.people:,} lives are copies of others, so the lives are not "
        "independent and the standard errors are too small."
    )
    return [
        Test("repeated lives", "copies", 0, copies, 0, math.inf, 0, lives.people, remark=remark)
    ]


def each_life_once(lives: Lives) -> Ints:
    """The people to keep, who are all of them unless the lives are repeated."""
    everyone = np.arange(lives.people)
    if not len(signatures := _signatures(lives)):
        return everyone
    life = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(signatures.T), index=False))[0]
    counts = np.bincount(life)
    if len(counts) >= _MULTIPLES and (times := np.gcd.reduce(counts)) > 1:
        return np.argsort(life, kind="stable")[::times]
    runs = np.diff(np.flatnonzero(np.diff(life, prepend=-1, append=-1)))
    if len(runs) >= _MULTIPLES and (times := np.gcd.reduce(runs)) > 1:
        return everyone[::times]
    copies = _in_repeated_runs(life, counts)
    if not copies.any() and lives.records is not None and lives.records.kind == "events":
        copies = _with_the_same_times(lives.records, pd.Index(life).duplicated())
    return everyone[~copies]


def _signatures(lives: Lives) -> Floats:
    """Numbers `[k, person]` that are equal for two people only if their lives are."""
    if (records := lives.records) is not None:
        path = np.sqrt(np.abs(records.age) + np.pi) * np.sqrt(records.state + 7.1)
        return np.vstack([lives.totals, np.bincount(records.person, path)])
    if lives.transitions is None:
        return lives.totals
    transitions = lives.transitions
    marks = np.random.default_rng(0).random((transitions.step.max(initial=0) + 1, 2))[
        transitions.step
    ]
    path = marks[:, 0] * (transitions.origin + 1) + marks[:, 1] * transitions.target
    return np.vstack([lives.totals, np.bincount(transitions.person, path, transitions.people)])


def _in_repeated_runs(life: Ints, counts: Ints) -> Bools:
    """The lives in a sequence that occurred before, and is too unlikely to do so by chance."""
    n, width = len(life), min(_RUN, len(life) // 2)
    if width < _MULTIPLES:
        return np.zeros(n, np.bool_)
    # Sorting puts equal lives side by side, so only changes count as evidence.
    changes, window = np.diff(life, prepend=-1) != 0, np.ones(width)
    surprise = np.convolve(changes * np.log(n / counts[life]), window, "valid")
    rare = (surprise > math.log(n**2 / _CHANCE)) & (np.convolve(changes, window, "valid") >= 20)
    marks = pd.util.hash_array(life)
    key = np.zeros(n - width + 1, np.uint64)
    for k in range(width):
        key = key * np.uint64(0x9E3779B97F4A7C15) + marks[k : k + len(key)]
    again = pd.Index(key).duplicated()
    copies = np.convolve(again & (again & rare).any(), window) > 0
    # A short cycle is a table of lives written out in turn, which the other tests can judge.
    return np.asarray(copies & ((~copies).sum() >= _MULTIPLES))


def _with_the_same_times(records: Records, again: Bools) -> Bools:
    """Those with events whose life occurred before, if some have too many times in common."""
    spells, people = records.spells, len(again)
    # A closing age or the end of a study is the same for all.
    moved = (spells.target != spells.origin) & (spells.end < records.age.max())
    time = np.bincount(spells.origin, spells.end - spells.begin).clip(1e-300)
    rate = (np.bincount(spells.origin, moved) / time)[spells.origin[moved]]
    # Ten times a state's mean rate stands for its highest, and times may be in single precision.
    width = 2 * np.maximum(max(records.rounding, records.grid), 1e-7 * np.abs(spells.end[moved]))
    chance = np.log(np.clip(10 * rate * width, 1e-300, 1))
    life = np.bincount(spells.person[moved], chance, people)
    proved = (again & (life < math.log(_CHANCE / people**2))).any()
    return np.asarray(again & (life < 0) & proved)
