"""Ages in completed years, which are on average half a year below the exact ones."""

import re

import numpy as np
import pandas as pd

from ....model.panel import OLDEST, Panel, unit_notes
from ....model.support.errors import counted
from ....model.support.types import Floats
from ...options import option
from .dates import MID
from .records import Records

# Fewer ages than this may all be whole numbers by chance.
_TELLING = 5
# Fewer interviews than this are no survey.
_SURVEY = 30


def is_called_age(title: str) -> bool:
    """Whether a column's name says that it holds ages."""
    return bool(re.search(r"(?<![a-z])age|^.?age", title, re.I))


def year_of_age(ages: Floats) -> Floats:
    """The span of each whole age. Any other is exact."""
    return np.asarray(ages + np.array([[0], [0.5], [1]]) * (ages % 1 == 0))


def are_completed_years(records: Records, deaths: Floats, interviews: Floats, where: str) -> bool:
    """Whether ages at death are whole numbers while those at interviews are not, with a note."""
    known = deaths[~np.isnan(deaths)]
    if len(known) < _TELLING or (known % 1 > 0).any() or not (interviews % 1 > 0).any():
        return False
    records.notes.append(
        f"The ages {where} are whole numbers, unlike those at the interviews, and are taken for "
        "completed years."
    )
    return True


def implied_births(records: Records, birth: Floats, dates: Floats) -> Floats:
    """The month of each birth, which whole ages and their `dates` give where it is lacking."""
    if records.whole_ages is None:
        return birth
    implied = dates - 12 * year_of_age(records.table.parse(records.whole_ages)[0])[MID]
    implied = pd.Series(implied).groupby(records.person).median().to_numpy()
    if (lacking := np.isnan(birth) & ~np.isnan(implied)).any():
        records.notes.append(
            f"For {records.some(np.flatnonzero(lacking))}, the date of birth is blank, and is "
            "estimated from the ages at their interviews."
        )
    return np.where(lacking, implied, birth)


def beside_dates(records: Records, spans: Floats) -> Floats:
    """The `spans` of ages from dates, with the file's whole ages where a date is lacking."""
    if records.whole_ages is None:
        return spans
    title = records.table.title(records.whole_ages)
    stated = year_of_age(records.table.parse(records.whole_ages)[0])
    lacking = np.isnan(spans[MID]) & ~np.isnan(stated[MID])
    advice = f"To use the column as it stands, name it for the role 'age' with {option('columns')}."
    records.notes.append(
        f"The ages in {title!r} are whole numbers, so exact ages are worked out from the dates. "
        + f"{counted(int(lacking.sum()), 'row lacks', 'rows lack')} a date, and the year of age is "
        "used there. " * bool(lacking.any()) + advice
    )
    if (apart := np.abs(spans[MID] - stated[MID]) > 2).any():
        records.warn(
            f"For {records.some(records.person[apart])}, the dates give an age more than two years "
            f"from that in {title!r}. The dates are believed. {advice}"
        )
    return np.where(lacking, stated, spans)


def check_whole_ages(records: Records, panel: Panel) -> None:
    """Say so if people's ages at all interviews are whole, and warn if they are on no grid."""
    rows = panel.interviews
    seen = (rows.state >= 0) & (rows.state < len(panel.states))
    age, person = rows.age[seen], rows.person[seen]
    if "age" not in records.at or len(age) < _SURVEY or (age % 1 > 0).any():
        return
    adult = np.median(age) >= 15 if is_called_age(panel.age_name) else age.min() >= 30
    if not adult or np.median(age) > OLDEST or unit_notes(panel):
        return
    gaps = np.diff(age)[np.diff(person) == 0]
    lengths, counts = np.unique(gaps, return_counts=True)
    # A missed wave leaves a multiple of the usual gap.
    uneven = len(gaps) > 0 and (gaps % lengths[counts.argmax()] > 0).mean() > 0.02
    (records.warn if uneven else records.notes.append)(
        f"The ages in {panel.age_name!r} are whole numbers{', with uneven gaps,' * bool(uneven)} "
        "and are used as exact. If they are completed years, everyone is taken for half a year too "
        "young, and life expectancy at 65 comes out about 0.3 to 0.4 years too low. Then name the "
        f"roles 'date' and 'birth' with {option('columns')} in place of 'age', or add 0.5 to every "
        "whole age."
    )
