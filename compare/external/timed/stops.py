"""Rows that may be missing from histories in continuous time: deaths, and other events."""

import numpy as np

from ....model.continuous import SAME_MOMENT, ContinuousModel
from ....model.support.errors import counted
from ....model.support.types import Bools, Floats, Ints
from ...inference.p_values import Unread
from ..microdata.follow_up import could_be_deaths, unexplained_stops
from .counts import by_age
from .kinds import EVENT
from .records import Records

VISIT_ADVICE = (
    "Add a row for each death, at its time or at the visit that found it. If a history that stops "
    "means the end of follow-up, give states={'': 'censored'} (--lives-state =censored)."
)


def event_advice(model: ContinuousModel) -> str:
    """How to end a list of events, against a model that has an end."""
    closing = f", also at the closing age of {model.end:g}" * (model.last_age == "close")
    return (
        f"Add a row for each death{closing}, and one with the same state or 'censored' at each end "
        "of follow-up."
    )


def _clocks(rows: Records) -> tuple[Floats, Floats]:
    return rows.age, rows.age - rows.age[rows.first][rows.person]


def early(model: ContinuousModel, rows: Records) -> Bools:
    """Who is censored, though others were followed both to a later age and for longer."""
    found = rows.censored(model)
    seen = (rows.state < len(model.states)) | (rows.kind != "dated deaths")
    clocks, slack, visits = _clocks(rows), 0.0, np.bincount(rows.person, seen)
    if rows.kind != "events" and min(len(np.unique(t[seen].round(6))) for t in clocks) > min(
        3 * visits.max(), seen.sum() / 4
    ):
        # An irregular visit is the last one if the next could have come too late, or none was due.
        spells = rows.spells
        slack = (spells.end - spells.begin)[spells.target < len(model.states)].max(initial=0)
        found &= visits < visits.max()
    for clock in clocks:
        found &= clock[rows.last] + slack < clock[seen].max() - 2 * rows.reach - 1e-6
    return found


def together(model: ContinuousModel, rows: Records, stops: Ints) -> Bools:
    """Which of these rows share the last time of all, as deaths do only at a closing age."""
    found = np.zeros(len(stops), np.bool_)
    for clock in _clocks(rows):
        final = clock[stops] > clock.max() - 1e-6
        found |= final & (final.sum() > 1)
    return found & ((model.last_age != "close") | (rows.age[stops] < model.end - SAME_MOMENT))


def unexplained(rows: Records, stops: Ints, any_death: bool, advice: str) -> list[Unread]:
    """What follows from histories that stop at these rows, for no reason that is given."""

    def place(k: int) -> str:
        return f"{rows.who(rows.person[k])}: nothing after age {rows.age[k]:g}"

    return unexplained_stops(stops, place, any_death, advice)


def hide_deaths(model: ContinuousModel, rows: Records, stops: Ints) -> bool:
    """Whether the stops at these rows could be deaths, beside those recorded and expected."""
    tally = by_age(model, rows)
    # Where deaths are dated, a last column has those of all causes.
    dead = slice(-1 if rows.kind == "dated deaths" else len(model.states), None)
    deaths, expected = (float(each[..., dead].sum()) for each in (tally.observed, tally.expected))
    # Those whose next visit is past a closing age add as many expected deaths as observed ones.
    gap = float(np.median(rows.spells.end - rows.spells.begin)) * (rows.kind == "visits")
    due = (model.last_age == "close") & (rows.age[stops] + gap >= model.end - rows.reach)
    return could_be_deaths(max(int((~due).sum()), 1), deaths, expected, expected)


def stray_repeats(rows: Records, entered: Bools) -> list[Unread]:
    """Rule out a pass if events repeat a state at a time that is on no schedule."""
    idle = np.setdiff1d(np.flatnonzero(~entered), rows.last)
    for clock in _clocks(rows):
        _, which, count = np.unique(clock[idle].round(6), return_inverse=True, return_counts=True)
        if len(idle) and (count[which] > 1).mean() > 0.5:
            return []
    if not len(idle):
        return []
    remark = (
        f"{counted(len(idle), 'row enters', 'rows enter')} the state that the person is already in "
        f"({rows.who(rows.person[idle[0]])}, age {rows.age[idle[0]]:g}), so an event may be "
        f"missing. If none is, map the ages as {EVENT!r} with columns= "
        f"(--lives-column {EVENT}=COLUMN)."
    )
    return [Unread("repeated states", remark)]
