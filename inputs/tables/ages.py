"""A table's ages: labels to exact ages, and the check that none is skipped."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...model.support import checks
from ...model.support.errors import InputError, located, quoted, warn
from ...model.support.limits import MAX_AGES
from ...model.support.types import Bools, Floats, Ints
from ..options import CUT_ADVICE, Options, option, warn_unused
from .cells import AgeLabel, age_label, fold, is_missing, is_total, is_unknown
from .shapes.age_groups import finest
from .table import Table

AGE_NAMES = (
    "age", "x", "ages", "age group", "age start", "age from", "start age", "exact age", "agegrp",
    "agecat", "età", "edad", "idade", "alter", "leeftijd", "ålder", "alder", "wiek", "возраст",
    "agegr", "agegp", "ageband", "ageclass", "age x", "vollendetes alter", "altersgruppe",
    "altersjahre", "groupe d'âge", "classe d'âge", "tranche d'âge", "classe di età",
    "grupo de edad", "leeftijdsgroep",
)  # fmt: skip
_AGE_WORDS = frozenset({"age", "âge", "alter", "età", "edad", "idade", "leeftijd"})
# From here on, a small population may well have nobody left to count.
_VERY_OLD = 100


@dataclass(frozen=True)
class Ages:
    """Each row's age, NaN where it is blank, and the end of its group as in `AgeLabel`."""

    start: Floats
    end: Floats
    exact: Floats

    def take(self, rows: Ints) -> "Ages":
        """Some of the rows."""
        return Ages(self.start[rows], self.end[rows], self.exact[rows])


def find_age(table: Table, options: Options) -> int | None:
    """The column of ages, if there is one."""
    found = table.role("age", options.columns, *AGE_NAMES)
    if found is not None:
        return found
    lowest = {}
    for at in age_candidates(table):
        labels = [age_label(text) for text in table.distinct(at)[1]]
        starts = [label.start for label in labels if label]
        # Labels such as 50-54 tell more than bare numbers, which may be mere codes.
        grouped = any(label and not math.isnan(label.end) for label in labels)
        lowest[at] = not grouped, min(starts, default=math.inf)
    chosen = min(lowest, key=lowest.__getitem__, default=None)
    if chosen is not None and not all(table.alike(chosen, at) for at in lowest):
        warn(
            f"Several columns of {table.name} may hold the age: "
            f"{quoted(map(table.title, lowest))}. {table.title(chosen)!r} is used. Name the one "
            f"at which each group begins with {option('columns')}, as in 'age=COLUMN'."
        )
    return chosen


def age_candidates(table: Table) -> list[int]:
    """The columns with a word for age among the first words of their names."""
    return [
        at
        for at, name in enumerate(table.names)
        if _AGE_WORDS & {*name.casefold().replace("_", " ").replace("(", " ").split()[:2]}
        and "month" not in fold(name)
    ]


def read_ages(
    table: Table, column: int, options: Options, *, blank: bool = False
) -> tuple[Table, Ages]:
    """The rows within `options.ages`, without totals and overlapping groups, and their ages."""
    start, words = table.parse(column)
    if words.any() or not ((start >= 0) & (start < 1e9)).all():
        table, ages = _labelled(table, column, blank)
    else:
        ages = Ages(_snapped(start), np.full(len(table), np.nan), np.zeros(len(table)))
    if options.ages is None:
        return table, ages
    low, high = age_range(options)
    inside = np.flatnonzero(~((ages.start < low - 1e-9) | (ages.start > high + 1e-9)))
    if not len(inside):
        raise InputError(
            f"{table.name} has no age from {low:g} to {high:g}. Widen {option('ages')}."
        )
    return table.take(inside), ages.take(inside)


def of_unknown_age(table: Table, column: int) -> Bools:
    """The rows whose age is given as "unknown" or the like, unless all are."""
    codes, texts = table.distinct(column)
    unknown: Bools = np.array([is_unknown(text) for text in texts])[codes]
    return unknown & ~unknown.all()


def _labelled(table: Table, column: int, blank: bool) -> tuple[Table, Ages]:
    if (unknown := of_unknown_age(table, column)).any():
        said = quoted(table.take(unknown).distinct(column)[1])
        note = f"The rows of {table.name} whose {table.title(column)} is {said} are left out."
        table = table.take(~unknown).changed(note)
    codes, texts = table.distinct(column)
    totals = np.array([is_total(text) for text in texts])[codes]
    if totals.any() and not totals.all():
        note = (
            f"The rows of {table.name} for {quoted(x for x in texts if is_total(x))} are left out."
        )
        return _labelled(table.take(~totals).noted(note), column, blank)
    labels = [age_label(text) for text in texts]
    if (finer := finest(table, column, labels)) is not table:
        return _labelled(finer, column, blank)
    gaps = np.array([is_missing(text) for text in texts])
    table.require(
        (np.array([label is not None for label in labels]) | (gaps & blank))[codes],
        column, "is not an age", "are not ages",
        "Write ages like 50, 50-54, [50,55), <1 or 85+. A spreadsheet may have turned groups such "
        "as 1-4 into dates: format them as text.",
    )  # fmt: skip
    start, end, exact = np.array([label or AgeLabel(math.nan) for label in labels], dtype=float).T
    return table, Ages(_snapped(start), _snapped(end), exact).take(codes)


def without_missing_oldest(
    table: Table, ages: Ages, columns: Mapping[str, int]
) -> tuple[Table, Ages]:
    """A life table without the oldest ages that have no numbers. The last age left is open."""
    values = np.array([table.numbers(at, missing=True) for at in columns.values()])
    known = ~np.isnan(values).all(axis=0)
    if not known.any() or ages.start[known].max() == ages.start.max():
        return table, ages
    if set(columns) == {"mx"} and (values[0] > 0).any():
        known = values[0] > 0  # Nobody would ever die in an open age without deaths.
    last = ages.start[known].max()
    first_missing = ages.start[ages.start > last].min()
    if set(columns) == {"qx"}:  # The last risk leads to one more age.
        last = first_missing
        if last == ages.start.max():
            return table, ages
    rows = np.flatnonzero(ages.start <= last)
    note = (
        f"{table.name} has no usable numbers from age {first_missing:g} on, so {last:g} is taken "
        "as the open age."
    )
    if last < _VERY_OLD:
        warn(f"{note} Fill in the older ages, or end the table there with {option('ages')}.")
    ages = ages.take(rows)
    is_last = ages.start == last
    ages = Ages(ages.start, np.where(is_last, np.inf, ages.end), np.where(is_last, 1, ages.exact))
    return table.take(rows).noted(note), ages


def age_range(options: Options) -> tuple[float, float]:
    """`options.ages`, checked."""
    given = options.ages
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"{option('ages')} takes the first and last age, such as (50, 110).")
    low = checks.number("The first of ages", given[0])
    return low, checks.number("The last of ages", given[1], low)


def even_ages(first: float, last: float, step: float) -> Floats:
    """The ages from `first` to at most `last`, `step` apart."""
    count = (last - first) / checks.positive("step", step) + 1 + 1e-6
    return first + step * np.arange(checks.whole("The number of ages", count // 1, 1, MAX_AGES))


def as_months(step: float | None) -> float | None:
    """A step such as 0.0833 as the whole number of months that it stands for."""
    if step is None:
        return None
    months = round(checks.positive("step", step) * 12)
    return months / 12 if months and abs(months / 12 - step) < 4e-4 else step


def _snapped(ages: Floats) -> Floats:
    """Ages such as 50.0833 are whole months or weeks, cut off in print."""
    known = np.unique(ages[np.isfinite(ages)])
    if len(known) < 2 or (len(known) > 2 and np.ptp(np.diff(known)) < 1e-12):
        return ages
    for parts, tolerance in ((12, 0.0051), (52, 0.00051)):
        near = np.round(known * parts) / parts
        if np.abs(near - known).max() < tolerance and (np.diff(near) > 0).all():
            return np.round(ages * parts) / parts
    return ages


@dataclass(frozen=True)
class Steps:
    """Distinct ages in order, with the last group's width if known: infinite if it is open."""

    ages: Floats
    last: float | None = None

    @property
    def open(self) -> bool:
        """Whether the last group has no end."""
        return self.last == math.inf

    @property
    def step(self) -> float | None:
        """The last step as `Model` takes it."""
        return None if self.open else self.last

    @property
    def widths(self) -> Floats:
        """The lengths of the steps, without the last if it is open or not known."""
        return np.append(np.diff(self.ages), [] if self.step is None else [self.step])

    def describe(self) -> str:
        """The ages and their spacing, for a note."""
        widths = np.diff(self.ages)
        if not len(widths):
            return f"the one age {self.ages[0]:g}, with a step of {self.step or 1:g}"
        span = f"ages {self.ages[0]:g} to {self.ages[-1]:g}{'+' * self.open}"
        if np.ptp(widths) >= 1e-9:
            return f"{span} in uneven steps"
        other = f", with a last step of {self.widths[-1]:.4g}" * bool(np.ptp(self.widths) > 1e-6)
        return f"{span} in steps of {widths[0]:.4g}{other}"


def steps_of(table: Table, ages: Ages, options: Options, *, groups: bool = False) -> Steps:
    """The distinct ages, which must leave no gap.

    With `groups`, widths may differ freely as long as they do not look even but for a gap. Such
    values have no notes, so what was changed in their table is given as warnings.
    """
    for change in table.changes if groups else ():
        warn(change)
    known = np.flatnonzero(~np.isnan(ages.start))
    starts, first = np.unique(ages.start[known], return_index=True)
    checks.whole(f"The number of ages in {table.name}", len(starts), 1, MAX_AGES)
    rows = known[first]
    ends, exact, widths = ages.end[rows], ages.exact[rows] > 0, np.diff(starts)

    # 50-54 before 55 counts completed years; 50-55 before 55 gives exact ages.
    short = starts[1:] - ends[:-1]
    loose = short[~exact[:-1] & ~np.isnan(short)]
    extra = float(not len(loose) or np.median(loose) > 0.5)
    labelled = ~np.isnan(short)
    wrong = labelled & ~(np.abs(short - np.where(exact[:-1], 0, extra)) < 1e-6)
    wrong &= ~((ends[:-1] == 1) & (starts[1:] == 1))  # 0-1 before 1-4 is common.
    advice = "Add the missing ages, or correct the groups so that each begins where the last ends."
    if not wrong.any():
        free = widths[~labelled]
        # Among labelled groups, a bare age is a single year.
        usual = 1.0 if labelled.any() else _commonest(free)
        wrong = ~labelled & (np.abs(widths - usual) > 1e-6 * usual)
        nearly_even = wrong.sum() <= len(widths) / 3 and (widths >= usual - 1e-9).all()
        if options.uneven or _abridged(starts) or (groups and not nearly_even):
            wrong[:] = False
        advice = f"Add the missing ages, or accept uneven steps with {option('uneven', 'True')}."
    if wrong.any():
        raise located(
            f"The ages of {table.name} have a gap or an overlap.",
            [
                f"age {starts[at]:g} ({table.place(rows[at])}) is followed by {starts[at + 1]:g}"
                for at in np.flatnonzero(wrong)[:5]
            ],
            advice,
            int(wrong.sum()),
        )
    width = float(ends[-1] - starts[-1] + (0 if exact[-1] else extra))
    if width <= 0:
        raise InputError(
            f"The last age group of {table.name} ({table.place(rows[-1])}) ends before it begins. "
            "Correct its label."
        )
    return _with_step(table, Steps(starts, None if math.isnan(width) else width), options)


def _commonest(widths: Floats) -> float:
    distinct, counts = np.unique(widths.round(9), return_counts=True)
    return float(distinct[counts.argmax()]) if len(widths) else 1.0


def _abridged(starts: Floats) -> bool:
    fives = 5.0 * np.arange(1, len(starts) + 1)
    return any(
        np.array_equal(starts, np.append(young, fives)[: len(starts)]) for young in ([0, 1], [1])
    )


def _with_step(table: Table, steps: Steps, options: Options) -> Steps:
    step = as_months(options.step)
    if step is None:
        return steps
    widths = np.diff(steps.ages)
    if len(widths) and np.ptp(widths) < 1e-9 and abs(widths[0] - step) > 1e-6:
        raise InputError(
            f"{option('step')} is {step:g}, but the ages of {table.name} are {widths[0]:g} apart. "
            "Give the table one row for each step, or leave the option out."
            + (f" {CUT_ADVICE}" if options.rates and options.time is None else "")
        )
    if steps.open and abs((widths[-1] if len(widths) else 1) - step) > 1e-6:
        warn_unused(options, "step", f"the ages of {table.name} give the length of every step")
    if steps.step is not None and abs(steps.step - step) > 1e-6:
        label = f"the last age group of {table.name} is labelled as {steps.step:g} wide"
        if options.time == "continuous":
            warn_unused(options, "step", label)
            return steps
        warn(
            f"{option('step')} makes the last step {step:g} long, though {label}, and it cuts no "
            "group into steps. Leave it out to keep the label's width. "
            + (CUT_ADVICE if options.time is None else "Probabilities cannot be cut.")
        )
    return steps if steps.open else replace(steps, last=step)
