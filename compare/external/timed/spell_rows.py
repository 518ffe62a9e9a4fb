"""Tables with a row for each spell or transition, as lists of events."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ....model.arrays.problem import Problem
from ....model.support.errors import InputError, quoted
from ..microdata.columns import find, label_of, numbers, require
from ..microdata.joining import Joined
from ..microdata.layout import LIKELY_ROLES, ROLES
from .kinds import EVENT

_BEGIN = ("start", "tstart", "time_start", "start_time", "start_age", "entry", "begin")
_END = ("stop", "tstop", "time_stop", "stop_time", "stop_age", "exit", "end", "end_time", "end_age")
_AGE, _STATE = "age of the event", "state entered"


def as_events(
    problem: Problem, joined: Joined, columns: Mapping[str, str]
) -> tuple[Joined, Mapping[str, str]]:
    """A table with columns from and to, with a row for each state entered; and its `columns`.

    As in the R package mstate, a row with a status of 0 is a transition that was not made.
    """
    frame = joined.frame
    origin, target = find(frame, ["from", "from_state"]), find(frame, ["to", "to_state"])
    usual = (*ROLES["person"], *LIKELY_ROLES["person"])
    who = find(frame, [columns["person"]] if "person" in columns else usual)
    timed = [columns[role] for role in ("age", EVENT) if role in columns]
    begin, end = find(frame, _BEGIN), find(frame, timed or (*_END, *ROLES["age"]))
    if None in (origin, target, who, end) or "state" in columns:
        return joined, columns
    read = [origin, target, *[begin] * (begin is not None), end]
    require(frame, frame[who].isna().to_numpy(), who, "missing", "Give every row its person.")
    made = np.ones(len(frame), np.bool_)
    if (status := find(frame, ["status"])) is not None:
        made = numbers(frame, status) == 1
        require(frame, ~made & (numbers(frame, status) != 0), status, "not 0 or 1", "Correct them.")
        read.append(status)
    person, stop = pd.factorize(frame[who])[0], numbers(frame, end)
    start = stop if begin is None else numbers(frame, begin)
    left, entered = (frame[c].map(label_of).to_numpy(object) for c in (origin, target))
    entered = np.where(made & (entered != ""), entered, left)
    keys = pd.DataFrame({"p": person, "a": start, "b": stop, "s": left})
    spell = keys.groupby([*keys], sort=False).ngroup().to_numpy()
    rows = np.flatnonzero(made | (np.bincount(spell, made)[spell] == 0))
    rows = rows[made[rows] | ~pd.Index(spell[rows]).duplicated()]
    rows = rows[np.lexsort((stop[rows], start[rows], person[rows]))]
    first = np.diff(person[rows], prepend=-1) != 0
    broken = left[rows] != np.roll(entered[rows], 1)
    if begin is not None:
        broken |= ~np.isclose(start[rows], np.roll(stop[rows], 1), rtol=1e-6, atol=1e-9)
    bad = np.isin(np.arange(len(frame)), rows[broken & ~first])
    advice = "Begin each spell at the time and in the state at which the one before it ends."
    require(frame, bad, origin, "in a spell that does not follow the one before", advice)
    opening = rows[first]
    if begin is None:
        ages = problem.model.ages[problem.mix.shares.any(axis=1)]
        if len(ages) > 1:
            raise InputError(
                "The cohort's people start at different ages, so a table with columns from and to "
                "needs the age at which each spell begins. Add it, in a column called start."
            )
        start = np.full(len(frame), ages[0] if stop.min() >= ages[0] else 0.0)
    head = frame.iloc[opening][[who]].assign(**{_AGE: start[opening], _STATE: left[opening]})
    rest = frame.iloc[rows].drop(columns=read).assign(**{_AGE: stop[rows], _STATE: entered[rows]})
    note = f"The columns {quoted(read)} are read as spells, each with the transition that ends it."
    kept = {role: column for role, column in columns.items() if role != "age"}
    return (
        replace(joined, frame=pd.concat([head, rest]), notes=[*joined.notes, note]),
        kept | {"person": str(who), EVENT: _AGE, "state": _STATE},
    )
