"""The ages at interviews, at death and at the end of follow-up, from ages or from dates."""

from dataclasses import dataclass, replace

import numpy as np

from ....model.panel import OLDEST
from ....model.support.errors import InputError, counted
from ....model.support.types import Bools, Floats, Ints
from ...options import option
from ...tables.cells import number, tidy, written
from .dates import HIGH, LOW, MID, YEARS, date_order, one_date, read_dates
from .records import Records
from .roles import DATES, has
from .whole_ages import (
    are_completed_years,
    beside_dates,
    implied_births,
    is_called_age,
    year_of_age,
)


@dataclass(frozen=True)
class Times:
    """Ages on the panel's scale, NaN where unknown. A span is laid out as in `dates`."""

    rows: Floats  # The span [3, row] of each row's age.
    death: Floats | None  # The span [3, person], if deaths have a column.
    end: Floats | None  # The age [person] at which follow-up ends.
    origin: Floats | None  # The month [person] at which the age was 0, if there are dates.
    dated: bool  # Whether the rows' ages come from dates.


def end_as_number(follow_up: object) -> float | None:
    """The end of follow-up as a number, if it is one."""
    return number(tidy(written(follow_up)), ".")


def may_be_date(follow_up: object) -> bool:
    """Whether the end of follow-up is given, and is not plainly an age."""
    value = end_as_number(follow_up)
    return follow_up is not None and (value is None or value >= YEARS[0])


def read_times(records: Records, dates: str | None, follow_up: object) -> Times:
    """All the times of a panel."""
    table, at = records.table, records.at
    order = date_order(table, [at[role] for role in DATES if role in at], dates)
    if order and not dates:
        records.notes.append(f"Dates are read {order}, as some of them can only be.")
    if dates and not order and not may_be_date(follow_up):
        records.warn(f"{option('dates')} is not used: no date can be read in two ways.")
    spans = {
        date: read_dates(table, [at[role] for role in roles if role in at], order)
        for date, roles in DATES.items()
        if has(at, date)
    }
    birth = _of_people(records, spans["birth"], "birth") if "birth" in spans else None
    dated = "age" not in at and "age_months" not in at
    if not dated:
        age = _ages(records)
        rows = np.broadcast_to(age, (3, len(age)))
        origin = None if birth is None else birth[MID]
        if "date" in spans:
            origin = _origin(records, age, spans["date"], origin)
        if not (may_be_date(follow_up) or has(at, "death", "follow_up")):
            for date in spans:
                records.warn(f"The role {date!r} is not used, since ages are given. Leave it out.")
    elif birth is None or "date" not in spans:
        raise InputError(
            f"{table.lacks('the age', 'age')} For dates, name the roles 'date' and 'birth'."
        )
    else:
        origin = implied_births(records, birth[MID], spans["date"][MID])
        rows = (spans["date"] - origin[records.person]) / 12
        records.refuse(
            np.flatnonzero(rows[HIGH] < -1),
            "an interview before their birth",
            lambda row: f"at age {rows[MID, row]:.4g}",
            "Correct the dates.",
        )
        rows = beside_dates(records, rows)
    _note_years(records, spans, birth)

    def event(role: str) -> Floats | None:
        if f"{role}_age" in at:
            ages = table.numbers(at[f"{role}_age"], missing=True)
            return _of_people(records, np.broadcast_to(ages, (3, len(ages))), f"{role}_age")
        if role not in spans:
            return None
        if origin is None:
            raise InputError(
                f"To turn the dates of {role.replace('_', '-')} in {table.name} into ages, name "
                f"the role 'birth' or 'date' with {option('columns')}. If the column holds ages, "
                f"give it the role '{role}_age'."
            )
        when = _of_people(records, spans[role], role)
        if role == "death":
            aged = np.bincount(records.person, ~np.isnan(rows[MID]), len(origin)) > 0
            records.refuse(
                np.flatnonzero((aged & np.isnan(origin) & ~np.isnan(when[MID]))[records.person]),
                "a date of death but no date from which to tell the age",
                lambda row: "no date of birth" if "date" not in spans else "no interview's date",
                "Fill in the date.",
            )
        return np.asarray((when - origin) / 12)

    death, ends = event("death"), event("follow_up")
    end = None if ends is None else ends[HIGH]
    if follow_up is not None:
        if end is not None:
            raise InputError(
                f"The end of follow-up is given twice, by a column and by {option('follow_up')}. "
                "Leave one out."
            )
        end = _common_end(records, follow_up, order or dates, origin, rows[MID])
    if not dated and "date" not in spans and "death" in spans and not (age % 1 > 0).any():
        records.notes.append(
            "Ages at interviews are whole numbers, and ages at death come from dates. If the first "
            "are completed years, the time to each death is half a year too long: name the dates "
            "of the interviews too."
        )
    return Times(rows, death, end, origin, dated)


def _ages(records: Records) -> Floats:
    if "age" in records.at:
        return records.table.numbers(records.at["age"], missing=True)
    records.notes.append(f"The ages in {records.title('age_months')!r} are turned into years.")
    return records.table.numbers(records.at["age_months"], missing=True) / 12


def with_whole_deaths(records: Records, times: Times, dead: Bools) -> Times:
    """`times`, with ages at death in completed years as spans: in a column, or in `dead` rows."""
    rows, death, interviews = times.rows, times.death, times.rows[MID, ~dead]
    if death is not None and "death_age" in records.at:
        where = f"in {records.title('death_age')!r}"
        if are_completed_years(records, death[MID], interviews, where):
            death = year_of_age(death[MID])
    if not times.dated and "earliest" not in records.at:
        first = np.full(len(records.names), np.nan)
        np.fmin.at(first, records.person[dead], rows[MID, dead])
        if are_completed_years(records, first, interviews, "in the rows of death"):
            rows = np.where(dead, year_of_age(rows[MID]), rows)
    return replace(times, rows=rows, death=death)


def _of_people(records: Records, span: Floats, role: str) -> Floats:
    """Each person's span, from the rows that have it."""
    column = next(each for each in DATES.get(role, (role,)) if each in records.at)
    what = {"birth": "date of birth", "death": "time of death"}.get(role[:5], "end of follow-up")
    rows = records.source_rows(span[MID], column, what)
    return np.where(rows >= 0, span[:, rows], np.nan)


def _origin(records: Records, age: Floats, span: Floats, birth: Floats | None) -> Floats:
    """The month of age 0 that each person's last dated interview implies, or their birth."""
    date = span[MID]
    rows = np.flatnonzero(~np.isnan(age + date))
    rows = rows[np.lexsort((date[rows], records.person[rows]))]
    same = np.diff(records.person[rows]) == 0
    years, aged = np.diff(date[rows])[same].sum() / 12, np.diff(age[rows])[same].sum()
    if years > 0 and not 0.4 < aged / years < 2.5:
        raise InputError(
            f"The ages in {records.table.name} rise by {aged / years:.3g} in a year of its dates. "
            f"Beside dates, give ages in years, or name the role 'age_months' with "
            f"{option('columns')}."
        )
    origin = np.full(len(records.names), np.nan)
    origin[records.person[rows]] = date[rows] - 12 * age[rows]
    if birth is None:
        return origin
    # From ages in completed years, only the interviews' dates give the right time to a death.
    whole = not (age % 1 > 0).any() and not (span[HIGH] - span[LOW] > 6).any()
    return np.where(np.isnan(origin) | ((np.abs(origin - birth) < 24) & (not whole)), birth, origin)


def _note_years(records: Records, spans: dict[str, Floats], birth: Floats | None) -> None:
    for span, one, many in (
        (birth, "birth has", "births have"),
        (spans.get("date"), "row has", "rows have"),
    ):
        if span is not None and (rough := int((span[HIGH] - span[LOW] > 6).sum())):
            records.notes.append(f"{counted(rough, one, many)} only a year; its middle is used.")


def _common_end(
    records: Records, follow_up: object, order: str | None, origin: Floats | None, ages: Floats
) -> Floats:
    """Each person's age at an end of follow-up that all share."""
    value = end_as_number(follow_up)
    # A scale of days, or of calendar years, has values as large as a year.
    if value is not None and (value < YEARS[0] or (origin is None and (ages > 200).any())):
        return np.full(len(records.names), value)
    span = one_date(tidy(written(follow_up)), order)
    if span is None:
        raise InputError(
            f"{option('follow_up')} must be a date such as '2018-12-31', a year or an age, not "
            f"{follow_up!r}."
        )
    if origin is None:
        raise InputError(
            f"{option('follow_up')} is a date, and {records.table.name} has no dates. Name the "
            f"role 'birth' or 'date' with {option('columns')}, or give an age."
        )
    return np.asarray((span[HIGH] - origin) / 12)


def check_ages(records: Records, person: Ints, age: Floats) -> None:
    """Warn of ages that look like codes for missing values, or like months."""
    title = records.title("age") if "age" in records.at else "age"
    if not is_called_age(title):
        return
    middle = float(np.median(age))
    odd = (age > OLDEST) | ((age < 0) & (middle > 40))
    if middle > OLDEST:
        records.notes.append(
            f"The ages in {title!r} are used as they stand, around {middle:g}. To turn months "
            "into years, give the column the role 'age_months'."
        )
    elif odd.any():
        records.warn(
            f"Ages such as {age[odd][0]:g} are used as they stand, for {records.some(person[odd])}"
            ". If they are codes for a missing age, blank those cells."
        )


def check_lack_of_end(
    records: Records, times: Times, people: Ints, seen: Floats, died: Floats
) -> None:
    """Deaths from a register go on after the survivors were last seen."""
    advice = (
        "Survivors count only to their last interview, so mortality is too high if deaths were "
        f"traced for longer. Give the end of that tracing with {option('follow_up')}."
    )
    if times.origin is not None and len(people):
        origin = times.origin[people]
        after = origin + 12 * died > np.nan_to_num(origin + 12 * seen).max() + 1
        if after.any():
            whom = records.some(people[after])
            records.warn(f"{whom} died after the last interview of the survey. {advice}")
            return
    records.notes.append(advice)


def check_end(records: Records, before_end: Floats, survivors: int) -> None:
    """Warn if people stop dying, by the times of deaths `before_end`, ahead of follow-up's end."""
    for width in (4, 2, 1):
        last, earlier = (int((np.floor(before_end / width) == k).sum()) for k in (0, 1))
        expected = earlier * (survivors + last) / max(survivors + last + earlier, 1)
        if expected >= 20 and last < min(0.3 * expected, expected - 4 * (2 * expected) ** 0.5):
            records.warn(
                f"Within {counted(width, 'year', 'years')} of the end of follow-up {last:,} die, "
                f"where the time before would suggest about {expected:,.0f}. If deaths were not "
                f"traced that far, mortality is too low: give an earlier {option('follow_up')}."
            )
            return
