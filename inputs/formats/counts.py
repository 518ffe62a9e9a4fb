"""A prevalence as counts of people: by state, or as cases with a total."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from ...model.ages import ByAge
from ...model.support.errors import InputError, quoted, unknown
from ...model.support.types import Floats
from ..options import Options, option, warn_unused
from ..tables.ages import find_age, read_ages
from ..tables.cells import fold
from ..tables.populations import first_rows, single_rows
from ..tables.table import Table, check_roles
from .values import means_healthy, prevalence_columns, values_from

# Patterns for folded names.
_ROLES = {
    "state": r"(health)?(state|status)|health|level",
    "count": r"n|counts?|number|freq(uency)?|people|persons|respondents",
    "cases": r"(n|numberof)?cases|numerator|n(unhealthy|disabled|limited|ill)",
    "noncases": r"(n|numberof)?noncases|nhealthy",
    "total": r"n|n?total|samplesize|respondents|surveyed|denominator|population",
}
_TOTALS = ("total", "all")


@dataclass(frozen=True, init=False, eq=False)
class Counted(ByAge):
    """The shares who are cases, with the `people` counted if they are whole, and their `source`."""

    people: ByAge | None
    source: str


def counted_shares(
    table: Table, column: str | None, options: Options, extend: bool = False, shares: bool = False
) -> Counted | None:
    """The prevalence in one population's counts; None if the table does not hold counts.

    `column` may name the column of cases, or the states that are cases, joined by "+". Unless
    `shares` are wanted, the counts of one state alone are plain values.
    """
    check_roles(options.columns, ["age", *_ROLES])
    by_hand = options.columns.keys() - {"age"}
    ready = _is_column(table, column) if column else bool(prevalence_columns(table))
    if not by_hand and (ready or options.per is not None):
        return None
    roles = {role: _find(table, role, options) for role in _ROLES}
    state, count, cases, others, total = roles.values()
    long = bool(by_hand & {"state", "count"})
    if long and by_hand - {"state", "count"}:
        raise InputError(
            f"{option('columns')} takes either state and count, or cases with total or noncases."
        )
    if long or (not by_hand and state is not None and count is not None):
        if state is None or count is None:
            raise table.lacks(*(("the state", "state") if state is None else ("a count", "count")))
        if not (shares or by_hand) and len(table.groups(state)[1]) == 1:
            return None
        found = _by_state(table, state, count, column, options)
    else:
        if by_hand and column is not None:
            cases = table.column(column)
        if "noncases" in by_hand and "total" not in by_hand:
            total = None
        whole = others if total is None else total
        if cases is None or whole is None or (column is not None and not by_hand):
            if not by_hand:
                return None
            raise table.lacks(*(("the cases", "cases") if cases is None else ("a total", "total")))
        found = _with_total(table, cases, whole, total is not None, options)
    warn_unused(options, "per", f"{table.name} holds counts, which have no scale")
    return _shares(*found, options, extend)


def _is_column(table: Table, name: str) -> bool:
    return table.find(name) is not None or bool(re.fullmatch(r"column \d+", name.lower()))


def _find(table: Table, role: str, options: Options) -> int | None:
    usual = [name for name in table.names if re.fullmatch(_ROLES[role], fold(name))]
    if role != "state":  # Eurostat's column "freq" holds a code.
        usual = [name for name in usual if not np.isnan(table.parse(table.column(name))[0]).all()]
    if len(usual) > 1 and role not in options.columns:
        return None
    return table.role(role, options.columns, *usual)


def _people(table: Table, column: int) -> Floats:
    values = table.numbers(column)
    table.require(values >= 0, column, "is negative", "are negative", "Correct the counts.")
    return values


def _of_ages(table: Table, options: Options) -> tuple[Table, int | None, Floats]:
    """The rows that have an age, its column, and the ages."""
    age = find_age(table, options)
    if age is None:
        return table, None, np.zeros(len(table))
    table, ages = read_ages(table, age, options)
    return table, age, ages.start


def _with_total(
    table: Table, cases: int, other: int, is_total: bool, options: Options
) -> tuple[Table, Floats, Floats, str]:
    table, age, ages = _of_ages(table, options)
    if age is None and len(table) > 1:
        raise table.lacks("the age", "age")
    ill, rest = _people(table, cases), _people(table, other)
    rows = single_rows(table, [ages], np.stack([ill, rest], axis=1), {age, cases, other}, "age")
    people = rest if is_total else ill + rest
    table.require(
        ill <= people, cases, "is above its total", "are above their totals",
        f"Correct the counts, or name the right columns with {option('columns')}.",
    )  # fmt: skip
    out_of = repr(table.title(other)) if is_total else f"those and {table.title(other)!r}"
    source = f"counts {table.title(cases)!r} out of {out_of} in {table.name}"
    return table.take(rows), ill[rows], people[rows], source


def _by_state(
    table: Table, state: int, count: int, chosen: str | None, options: Options
) -> tuple[Table, Floats, Floats, str]:
    table = table.take(np.array([fold(text) not in _TOTALS for text in table.text(state)]))
    table, age, ages = _of_ages(table, options)
    (codes, labels), values = table.groups(state), _people(table, count)
    rows = single_rows(table, [ages, codes], values, {age, state, count}, "age and state")
    ill = _cases(table, state, labels, chosen)
    group = np.unique(ages, return_inverse=True)[1]
    # A state that has no row at some age had nobody in it, as tabulations leave it.
    people = np.bincount(group[rows], values[rows]).astype(np.float64)
    cases = np.bincount(group[rows], values[rows] * np.isin(codes[rows], ill)).astype(np.float64)
    source = (
        f"counts of {quoted(labels[at] for at in ill)} among {quoted(labels)} in column "
        f"{table.title(count)!r} of {table.name}"
    )
    return table.take(first_rows(group)), cases, people, source


def _cases(table: Table, state: int, labels: list[str], chosen: str | None) -> list[int]:
    """Which of the states' `labels` are cases: those chosen, or the one beside the healthy."""
    title = table.title(state)
    if len(labels) < 2:
        raise InputError(
            f"The rows used of {table.name} count only those with {title} {quoted(labels)}, so no "
            f"share follows. Keep all states, and leave {title!r} out of {option('where')}."
        )
    if chosen is not None:
        keys = [label.casefold() for label in labels]
        names = [chosen] if chosen.casefold() in keys else chosen.split("+")
        for name in names:
            if name.strip().casefold() not in keys:
                raise InputError(f"{table.name}: {unknown(title, name, labels)}")
        return [keys.index(name.strip().casefold()) for name in names]
    ill = [
        at
        for at, label in enumerate(labels)
        if fold(label) not in ("h", "well") and not means_healthy(label)
    ]
    if len(ill) == 1 and len(labels) == 2:
        return ill
    example = "+".join(labels[at] for at in ill) if 0 < len(ill) < len(labels) else labels[-1]
    raise InputError(
        f"{table.name} counts people whose {title} is {quoted(labels)}. Say which are the cases, "
        f"joining several by +, as in {option('column', example)}."
    )


def _shares(
    table: Table, cases: Floats, people: Floats, source: str, options: Options, extend: bool
) -> Counted:
    """From a row for each age group."""
    age = find_age(table, options)
    table.require(
        people > 0, age or 0, "is of a group with nobody in it",
        "are of groups with nobody in them", "Merge each such age group with the one beside it.",
    )  # fmt: skip
    kept = [] if age is None else [table.columns[age]]
    headers = [*[("age",)] * len(kept), ("share",), ("people",)]
    table = replace(table, headers=headers, columns=[*kept, cases / people, people])
    plain = replace(options, columns={}, per=None)
    shares, sizes = (values_from(table, name, plain, extend) for name in ("share", "people"))
    # Weighted counts do not say how many people were asked.
    whole = all(math.isclose(n, round(n)) for n in np.append(cases, people))
    found = Counted(shares.ages, shares.values, shares.end)
    vars(found).update(people=sizes if whole else None, source=source)
    return found
