"""A prevalence as counts of people: by state, or as cases with a total."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from ...model.ages import ByAge
from ...model.support.errors import InputError, quoted, unknown, warn
from ...model.support.types import Floats
from ..options import Options, option, warn_unused
from ..tables.ages import find_age, read_ages
from ..tables.cells import fold
from ..tables.count_states import is_everyone, is_non_response, rounding_unit, sums_among
from ..tables.populations import first_rows, single_rows
from ..tables.table import Table, check_roles
from .values import labelled_column, means_healthy, prevalence_columns, values_from

# Patterns for folded names.
_ROLES = {
    "state": r"(health)?(state|status)|health|level",
    "count": r"n|counts?|number|freq(uency)?|people|persons|respondents",
    "cases": r"(n|numberof)?cases|numerator|n(unhealthy|disabled|limited|ill)",
    "noncases": r"(n|numberof)?noncases|nhealthy",
    "total": r"n|n?total|samplesize|respondents|surveyed|denominator|population",
}
# Answers that may or may not mean health, and so only shape the advice.
_NONE = ("none", "no", "0", "notatall", "keine", "aucune", "ninguna", "nessuna")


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
    if labelled_column(table, name) is not None:
        return True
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
    table, age, ages = _of_ages(table, options)
    # A total is not needed, and so may be blank.
    blank = np.isnan(table.parse(count)[0]) & [is_everyone(text) for text in table.text(state)]
    table, ages = table.take(~blank), ages[~blank]
    (codes, labels), values = table.groups(state), _people(table, count)
    rows = single_rows(table, [ages, codes], values, {age, state, count}, "age and state")
    group = np.unique(ages, return_inverse=True)[1]
    # A state that has no row at some age had nobody in it, as tabulations leave it.
    counts = np.zeros((group.max() + 1, len(labels)))
    counts[group[rows], codes[rows]] = values[rows]
    sums, doubtful = sums_among(counts, labels)
    totals = [at for at, label in enumerate(labels) if is_everyone(label)]
    parts = [at for at in range(len(labels)) if at not in sums and at not in totals]
    named = _named(table, state, labels, chosen)
    silent = [at for at in parts if is_non_response(labels[at]) and at not in named]
    answers = [at for at in parts if at not in silent]
    wanted = {k for at in named for k in (parts if at in totals else sums.get(at, [at]))}
    ill = [at for at in answers if at in wanted]

    def listed(states: list[int]) -> str:
        return quoted(labels[at] for at in states)

    if len(answers) < 2:
        raise InputError(
            f"The rows used of {table.name} count only those with {table.title(state)} "
            f"{listed(answers or parts or totals)}, so no share follows. Keep all states, with "
            f"rows for each, and leave {table.title(state)!r} out of {option('where')}."
        )
    if not named:
        ill = _not_healthy(table, state, {at: labels[at] for at in answers})
    healthy = [at for at in answers if at not in ill]
    if not healthy or not ill:
        raise InputError(
            f"With {chosen!r} as the cases, {'everyone' if ill else 'nobody'} in {table.name} is "
            f"one. Name some of {listed(answers)}, or add rows for the healthy."
        )
    for at, own in sums.items():
        warn(
            f"In {table.name}, {labels[at]!r} is the sum of {listed(own)} at every age, so its "
            "people are not counted again."
        )
    for at, own in doubtful.items():
        warn(
            f"In {table.name}, {labels[at]!r} is the sum of {listed(own)}, but so few counts may "
            "add up by chance, and it is taken as a state of its own. If it is a total, remove it."
        )
    slack = rounding_unit(counts) * (len(parts) + 1.001) / 2
    for at in totals:
        beyond = counts[:, at] - counts[:, parts].sum(axis=1)
        short = (counts[:, at] > 0) & (counts[:, at] < counts[:, answers].sum(axis=1) - slack)
        fits = (beyond <= slack).all() and not short.any()
        warn(
            f"In {table.name}, {labels[at]!r} is taken for a total, so its people are not counted "
            "again."
            + f" But {listed(parts)} do not add up to it. Give each person one state."
            * (not fits)
        )
    if silent:
        share = counts[:, silent].sum() / max(counts[:, parts].sum(), 1e-300)
        warn(
            f"Those counted under {listed(silent)} in {table.name} ({share:.1%} of all) are left "
            "out as non-response. The shares are among those who answered."
        )
    if len(healthy) > 1:
        warn(
            f"In {table.name}, {listed(healthy)} all count as healthy, and only {listed(ill)} as "
            "cases. Join any further cases by +, and remove the rows of those who are neither."
        )
    source = (
        f"counts of {listed(ill)} among {listed(answers)} in column {table.title(count)!r} of "
        f"{table.name}"
    )
    cases, people = counts[:, ill].sum(axis=1), counts[:, answers].sum(axis=1)
    return table.take(first_rows(group)), cases, people, source


def _named(table: Table, state: int, labels: list[str], chosen: str | None) -> list[int]:
    """Which of the states' `labels` the user has chosen as cases."""
    if chosen is None:
        return []
    keys = [label.casefold() for label in labels]
    names = [chosen] if chosen.casefold() in keys else chosen.split("+")
    for name in names:
        if name.strip().casefold() not in keys:
            raise InputError(f"{table.name}: {unknown(table.title(state), name, labels)}")
    return [keys.index(name.strip().casefold()) for name in names]


def _not_healthy(table: Table, state: int, answers: dict[int, str]) -> list[int]:
    """The one answer beside that of the healthy."""
    ill = [at for at, x in answers.items() if fold(x) not in ("h", "well") and not means_healthy(x)]
    if len(ill) == 1 and len(answers) == 2:
        return ill
    likely = [answers[at] for at in ill if fold(answers[at]) not in _NONE]
    example = "+".join(likely) if 0 < len(likely) < len(answers) else [*answers.values()][-1]
    raise InputError(
        f"{table.name} counts people whose {table.title(state)} is {quoted(answers.values())}. Say "
        f"which are the cases, joining several by +, as in {option('column', example)}."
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
