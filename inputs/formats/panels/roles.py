"""Which column of a panel holds what."""

import re
from collections.abc import Collection, Mapping
from itertools import pairwise

import numpy as np

from ....model.support.errors import InputError, quoted
from ...tables.table import Table


def _event(role: str, *short: str) -> dict[str, tuple[str, ...]]:
    """The roles of the date of a birth or a death, whole and in parts."""
    return {role: (f"{role} date", f"date of {role}", f"date {role}", *short, role)} | {
        f"{role}_{part}": (f"{role} {part}", f"{part} of {role}", f"{part} {role}")
        for part in ("year", "month", "day")
    }


# Each role's usual names. A column called "weight" is as often the body's, so it must be named.
USUAL: dict[str, tuple[str, ...]] = {
    "person": (
        "person", "id", "person id", "pid", "ptnum", "subject", "subject id", "patient",
        "patient id", "hhidpn", "mergeid", "idauniq", "pidp",
    ),
    "state": ("state", "health state", "status"),
    "age": ("age by wave", "age", "age years", "age in years"),
    "age_months": ("age months", "age in months"),
    "date": ("date by wave", "date", "interview date", "date of interview", "visit date"),
    "year": ("interview year", "year"),
    "month": ("interview month", "month"),
    "day": ("interview day", "day"),
    **_event("birth", "dob", "born"),
    **_event("death", "dod", "died"),
    "death_age": ("death age", "age at death", "age of death", "age death"),
    "earliest": ("earliest death age",),
    "follow_up": ("end of follow up",),
    "follow_up_age": ("age at end of follow up",),
    "weight": ("survey weight", "sample weight", "sampling weight", "pweight"),
    "cluster": ("cluster", "psu"),
    "stratum": ("stratum", "strata"),
}  # fmt: skip
# The roles of each date: whole, and as a year, a month and a day.
DATES = {
    "date": ("date", "year", "month", "day"),
    "birth": ("birth", "birth_year", "birth_month", "birth_day"),
    "death": ("death", "death_year", "death_month", "death_day"),
    "follow_up": ("follow_up",),
}
_AGES = ("age", "age_months")
_BY_WAVE = (*_AGES, "date", "year")
_SCALES = ("time", "years", "months", "days")
_FLAGS = {"0", "1", "2", "yes", "no", "true", "false", "y", "n"}
# Each thing can be given in one of these ways, of which the first found is taken.
_WAYS = (
    (("age",), ("age_months",)),
    (("date",), DATES["date"][1:]),
    (("birth",), DATES["birth"][1:]),
    (("death",), ("death_age",), DATES["death"][1:]),
    (("follow_up",), ("follow_up_age",)),
)


def has(at: Collection[str], *dates: str) -> bool:
    """Whether any of these dates has a column."""
    return any(role in at for date in dates for role in DATES[date])


def find_roles(
    table: Table,
    given: Mapping[str, str],
    spared: Collection[str],
    fixed: Collection[int],
    dated_end: bool,
) -> tuple[dict[str, int], int | None]:
    """The column of each role that has one, and that of whole ages if dates take their place.

    Args:
        given: The columns that were named. An empty name says that the role has none.
        spared: Columns that are covariates, whatever they are called.
        fixed: Columns that are the same in every wave, as the age at the first is.
        dated_end: Whether follow-up ends at a date, for which the calendar is needed.
    """
    named = {role: name for role, name in given.items() if name}
    at = {role: table.column(name) for role, name in named.items()}
    for role, column in at.items():
        if column in fixed and role in _BY_WAVE:
            raise InputError(
                f"{named[role]!r} is one column of {table.name}, and the role {role!r} needs one "
                "for each wave. Put {wave} for the wave's number in its name, as in 'r{wave}age'."
            )
        twice = [other for other in at if at[other] == column]
        # People may be their own clusters.
        if len(twice) > 1 and not {*twice} <= {"person", "cluster", "stratum"}:
            raise InputError(
                f"Column {named[role]!r} is named for the roles {quoted(twice)}. Give it one."
            )
    for role, usual in USUAL.items():
        others = {r: name for r, name in named.items() if (role, r) != ("person", "cluster")}
        found = None if role in given else table.role(role, others, *usual)
        if found is not None and table.title(found) not in spared:
            at |= {} if found in fixed and role in _BY_WAVE else {role: found}
    if "death" in at and "death" not in named and _is_flag(table, at["death"]):
        del at["death"]
    for ways in _WAYS:
        _keep_one_way(at, named, ways)
    dated = has(at, "date") and has(at, "birth")
    if dated and has(named, "date", "birth") and not any(role in named for role in _AGES):
        _forget(at, _AGES)
    whole = None
    # The year of an interview tells no more than a whole age does.
    finer = dated and ("date" in at or "month" in at)
    if finer and "age" in at and "age" not in named and _is_whole(table, at["age"]):
        whole = at.pop("age")
    if not dated and "age" not in given and not any(role in at for role in _AGES):
        scale = table.role("age", named, *_SCALES)
        at |= {} if scale is None or scale in fixed else {"age": scale}
    if any(role in at for role in _AGES) and not (dated_end or has(at, "death", "follow_up")):
        _forget(at, [role for role in DATES["date"] + DATES["birth"] if role not in named])
    for _, *parts in DATES.values():
        for larger, smaller in pairwise(parts):
            if smaller in named and larger not in at:
                raise table.lacks(f"the {larger.replace('_', ' ')}", larger)
            if larger not in at:
                _forget(at, [smaller])
    return {role: at[role] for role in USUAL if role in at}, whole


def _is_whole(table: Table, column: int) -> bool:
    """Whether most of a column's numbers are whole. Ages at death may be exact among them."""
    values = table.parse(column)[0]
    return bool((values % 1 == 0).sum() > (values % 1 > 0).sum())


def _forget(at: dict[str, int], roles: Collection[str]) -> None:
    for role in roles:
        at.pop(role, None)


def _keep_one_way(
    at: dict[str, int], named: Collection[str], ways: tuple[tuple[str, ...], ...]
) -> None:
    chosen = [way for way in ways if any(role in named for role in way)]
    if len(chosen) > 1:
        roles = [role for way in chosen for role in way if role in named]
        raise InputError(f"The roles {quoted(roles)} give one thing in two ways. Name only one.")
    chosen = chosen or [way for way in ways if way[0] in at]
    _forget(at, [role for way in ways if way not in chosen[:1] for role in way])


def _is_flag(table: Table, column: int) -> bool:
    """Whether a column says who died, and not when."""
    labels = {label.casefold() for label in table.groups(column)[1]}
    return bool(labels & _FLAGS) and len(labels - _FLAGS) <= 1


def likely_weights(table: Table, at: Mapping[str, int]) -> list[str]:
    """The columns without a role that are called as weights are."""
    free = np.setdiff1d(np.arange(len(table.columns)), list(at.values()))
    names = (table.title(column) for column in free.tolist())
    return [name for name in names if re.search(r"weight|wgt|(?<![a-z])wt|wt$", name, re.I)]
