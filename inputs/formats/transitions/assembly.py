"""From the entries of a table of transitions, in any layout, to a model."""

import difflib
import re
from dataclasses import dataclass

import numpy as np

from ....model.build.durations import from_durations
from ....model.build.last_age import with_open_interval
from ....model.build.rates import from_rates
from ....model.chain import Model, last_age_rule
from ....model.probabilities import ROW_TOLERANCE
from ....model.support import checks
from ....model.support.errors import InputError, counted, located, quoted, unknown, warn
from ....model.support.limits import MAX_STATES, require_memory
from ....model.support.types import Bools, Floats, Ints
from ...options import Options, option, warn_unused
from ...tables.ages import Steps, age_range, as_months, even_ages
from ...tables.table import Table
from .names import is_death


@dataclass(frozen=True)
class Entries:
    """One entry for each number in a table of transitions.

    Attributes:
        steps: The table's ages, if it has any.
        row: The row of `table` that each entry comes from.
        age: NaN for an entry that holds at every age.
        origin, target: Places in `states`.
        duration: Steps already spent in the origin, if the table tells them apart.
        heading: What the numbers' column or columns are called.
        columns: The columns that hold the numbers.
        keys: The columns that say which age, duration and transition each is for.
        closing: Whether all die in one more step after the last, as in dtms.
    """

    table: Table
    layout: str
    states: list[str]
    steps: Steps | None
    row: Ints
    age: Floats
    origin: Ints
    target: Ints
    value: Floats
    duration: Ints | None = None
    heading: str = ""
    columns: tuple[int, ...] = ()
    keys: tuple[int | None, ...] = ()
    closing: bool = False


def assemble(entries: Entries, options: Options) -> Model:
    """The model that the transitions describe, with a note of what was understood."""
    table = entries.table
    living, absorbing = _states(entries, options)
    if entries.steps is None:
        warn_unused(options, "uneven", f"{table.name} has no ages")
    steps = entries.steps or _own_steps(options)
    P, rows = _arrange(entries, steps, living, absorbing)
    states, deaths = [entries.states[at] for at in living], [entries.states[at] for at in absorbing]
    remarks = []
    rates = _are_rates(entries, options, P[..., np.eye(*P.shape[2:], dtype=np.bool_)])
    total = np.nansum(P, axis=3)
    per = table.divisor(entries.columns, options.per)
    if per is None and not rates and (np.abs(total - 100) <= 100 * ROW_TOLERANCE).mean() > 0.5:
        per = 100
    if per is not None:
        P /= per
        remarks.append(f"values per {per:g}")
    locator = _Locator(table, steps.ages, states, rows)

    last_age = last_age_rule(options.last_age) or ("open" if steps.open else None)
    if rates:
        if entries.duration is not None:
            raise InputError("A table by duration must hold probabilities. Convert its rates.")
        locator.require_complete(P, states + deaths, np.zeros(P.shape[:3], dtype=np.bool_))
        model = from_rates(
            np.nan_to_num(P[:, 0]), ages=steps.ages, step=steps.step, states=states,
            absorbing=deaths, last_age=last_age,
            time="continuous" if options.time == "continuous" else "discrete",
        )  # fmt: skip
    else:
        P, deaths, remainder = _completed(P, locator, deaths, options)
        remarks += [f"{remainder} is the remainder"] if remainder else []
        if remainder == "staying" and options.time == "continuous" and options.rates is None:
            warn(
                f"{table.name} is read as the probabilities of steps. If it holds rates, add "
                f"{option('rates', 'True')}; {option('rates', 'False')} confirms probabilities."
            )
        ages = steps.ages
        if entries.closing and last_age in (None, "close"):
            ages = np.append(ages, ages[-1] + (steps.step or 1))
            P, last_age = np.concatenate([P, P[-1:]]), "close"
            remarks.append(f"closed at {ages[-1]:g} as in dtms")
        build = Model if entries.duration is None else from_durations
        model = build(
            P[:, 0] if entries.duration is None else P, ages=ages, step=steps.step, states=states,
            absorbing=deaths, last_age=last_age,
        )  # fmt: skip
    if steps.open:
        model = with_open_interval(model, options.last_age is not None)
    if spare := _unused(entries):
        remarks.append(f"not used: {quoted(spare, 6)}")
    understood = [
        f"living states {quoted(states, 8)}",
        f"absorbing {quoted(deaths, 8) or 'none'}",
        steps.describe(),
        *remarks,
    ]
    note = f"Read {table.name} as {entries.layout} of {'rates' if rates else 'probabilities'}: "
    return model.replace(notes=(note + "; ".join(understood) + ".", *table.remarks, *model.notes))


def _unused(entries: Entries) -> list[str]:
    """Columns of numbers that were not read, and may hold a transition."""
    table, found = entries.table, []
    for at in sorted(set(range(len(table.columns))) - {*entries.columns, *entries.keys}):
        numbers = table.parse(at)[0]
        numbers = numbers[~np.isnan(numbers)]
        if any(table.headers[at]) and len(numbers) and ((numbers % 1).any() or np.ptp(numbers)):
            found.append(table.title(at))
    return found


def _own_steps(options: Options) -> Steps:
    step = as_months(options.step)
    if options.ages is None:
        return Steps(np.zeros(1), step)
    return Steps(even_ages(*age_range(options), step or 1), step)


def _states(entries: Entries, options: Options) -> tuple[list[int], list[int]]:
    """The living and the absorbing states, as places in `entries.states`."""
    names, source = entries.states, entries.table.name
    checks.whole(f"The number of states in {source}", len(names), 1, MAX_STATES)
    origins = set(np.unique(entries.origin).tolist())
    leaving = set(
        entries.origin[(entries.origin != entries.target) & (entries.value != 0)].tolist()
    )
    leaving |= set(
        entries.origin[
            (entries.origin == entries.target) & ~np.isin(entries.value, (0, 1, 100))
        ].tolist()
    )
    # A row of zeros in a matrix without deaths is a state that nobody survives.
    stuck = set(entries.origin[(entries.origin == entries.target) & (entries.value != 0)].tolist())
    named = {at for at in origins if is_death(names[at])} | (origins if options.rates else stuck)
    dead = [at for at in range(len(names)) if at not in origins or at in named - leaving]
    if options.absorbing:
        places = {name.casefold(): at for at, name in enumerate(names)}
        wanted = checks.names("absorbing", options.absorbing)
        if not dead and len(wanted) == 1 and wanted[0].casefold() not in places:
            return list(range(len(names))), []  # It names the remainder.
        for name in wanted:
            if name.casefold() not in places:
                raise InputError(f"In {option('absorbing')}: {unknown('state', name, names)}")
            if places[name.casefold()] in leaving:
                raise InputError(
                    f"{source} has transitions out of {name!r}, so it cannot be absorbing. "
                    f"Remove them, or correct {option('absorbing')}."
                )
        dead = list(dict.fromkeys(places[name.casefold()] for name in wanted))
    living = [at for at in range(len(names)) if at not in dead]
    if not living:
        raise InputError(
            f"Nobody ever changes state in {source}. Give the transitions out of each living state."
        )
    doubtful = [at for at in living if at not in origins]
    if not options.absorbing:
        alive = [names[at] for at in living]
        doubtful = [
            at
            for at in dead
            if not is_death(names[at])
            and (
                any(is_death(names[other]) for other in dead)
                or (len(dead) > 1 and difflib.get_close_matches(names[at], alive, cutoff=0.8))
            )
        ]
    if doubtful:
        row = entries.row[np.argmax(entries.target == doubtful[0])]
        raise InputError(
            f"{source} has transitions into {names[doubtful[0]]!r} ({entries.table.place(row)}) "
            "but none out of it. Check its spelling and add its transitions, or list all the "
            f"states that end a life with {option('absorbing')}."
        )
    return living, dead


def _arrange(
    entries: Entries, steps: Steps, living: list[int], absorbing: list[int]
) -> tuple[Floats, Ints]:
    """`P[age, duration, from, to]` with NaN where no entry is, and a row of the table for each."""
    place = np.argsort(living + absorbing)
    spent = np.zeros_like(entries.origin) if entries.duration is None else entries.duration
    shape = len(steps.ages), int(spent.max()) + 1, len(living), len(place)
    require_memory(40.0 * np.prod(shape, dtype=float), "This model", "Use fewer states or ages.")
    P, rows = np.full(shape, np.nan), np.full(shape[:3], -1)
    origin, target = place[entries.origin], place[entries.target]
    always = np.isnan(entries.age)
    for chosen in (always, ~always):
        at = np.flatnonzero(chosen & (origin < len(living)))
        age = slice(None) if chosen is always else np.searchsorted(steps.ages, entries.age[at])
        P[age, spent[at], origin[at], target[at]] = entries.value[at]
        rows[age, spent[at], origin[at]] = entries.row[at]
    for state in range(len(living) if shape[1] > 1 else 0):
        cap = spent[origin == state].max()
        P[:, cap:, state], rows[:, cap:, state] = P[:, [cap], state], rows[:, [cap], state]
    return P, rows


def is_headed_as_rates(entries: Entries) -> bool:
    """Whether the heading of the numbers leaves no doubt that they are rates."""
    heading = entries.heading.casefold().replace("_", " ")
    return bool(re.search(r"hazard|intensit|rates?\W+per", heading))


def _are_rates(entries: Entries, options: Options, stays: Floats) -> bool:
    if options.rates is not None:
        return options.rates
    if (stays > 0).any():
        return False
    if is_headed_as_rates(entries):
        return True
    heading = entries.heading.casefold().replace("_", " ")
    if (stays < 0).any() or heading in ("q", "r", "mu") or "rate" in heading:
        raise InputError(
            f"{entries.table.name} may hold rates and not probabilities. Say which with "
            f"{option('rates', 'True')} or {option('rates', 'False')}."
        )
    return False


@dataclass(frozen=True)
class _Locator:
    """Leads from a place in `P[age, duration, from]` back to the table."""

    table: Table
    ages: Floats
    states: list[str]
    rows: Ints

    def place(self, at: Ints) -> str:
        age, spent, origin = map(int, at[:3])
        row = int(self.rows[age, spent, origin])
        parts = [f"age {self.ages[age]:g}"] if len(self.ages) > 1 else []
        parts += [f"duration {spent}"] if self.rows.shape[1] > 1 else []
        parts += [self.table.place(row)] if row >= 0 else []
        return ", ".join([*parts, f"from {self.states[origin]}"])

    def require_complete(self, P: Floats, targets: list[str], whole: Bools) -> None:
        """A transition that is listed anywhere must be at every age, unless the row is `whole`."""
        absent = np.isnan(P)
        bad = np.argwhere(absent & ~absent.all(axis=(0, 1)) & ~whole[..., None])
        if len(bad):
            raise located(
                f"{counted(len(bad), 'transition is', 'transitions are')} missing from "
                f"{self.table.name}.",
                [f"{self.place(at)} to {targets[at[3]]}" for at in bad[:5]],
                "Give each transition at every age, with 0 where it cannot happen.",
                len(bad),
            )


def _completed(
    P: Floats, locator: _Locator, deaths: list[str], options: Options
) -> tuple[Floats, list[str], str]:
    """Checked probabilities with what the table left out, the deaths, and what that was."""
    name, targets = locator.table.name, locator.states + deaths
    stays = np.eye(*P.shape[2:], dtype=np.bool_)
    absent, total = np.isnan(P), np.nansum(P, axis=3)
    gap = np.abs(total - 1)
    complete = (absent == absent.all(axis=(0, 1))).all(axis=3)
    rounding = gap[complete & (gap <= ROW_TOLERANCE)].max(initial=0)
    locator.require_complete(P, targets, gap <= max(1e-6, rounding))
    bad = np.argwhere(P < 0)
    if len(bad):
        raise located(
            f"{counted(len(bad), 'probability', 'probabilities')} in {name} cannot be negative.",
            [f"{locator.place(at)} to {targets[at[3]]}: {P[tuple(at)]:g}" for at in bad[:5]],
            f"Correct the table. If it holds rates, say so with {option('rates', 'True')}.",
            len(bad),
        )
    P, remainder = np.nan_to_num(P), ""
    rest = np.where(total < 1 - 1e-14, 1 - total, 0)
    no_stays = absent[..., stays].all()
    if no_stays and not deaths:
        raise InputError(
            f"{name} gives neither the probabilities of staying nor those of dying. Add one of "
            f"them, or name their columns with {option('columns')}."
        )
    if no_stays:
        P, remainder = P + rest[..., None] * stays, "staying"
    elif not deaths:
        P, remainder = np.concatenate([P, rest[..., None]], axis=3), "dying"
        free = "D" if "D" not in locator.states else "dead"
        deaths = list(checks.names("absorbing", options.absorbing or free))
    total = P.sum(axis=3)
    bad = np.argwhere(np.abs(total - 1) > ROW_TOLERANCE + 1e-12)
    if len(bad):
        advice = (
            "Each row should hold all transitions out of one state, staying and dying included."
        )
        if len(bad) > total.size / 2:
            advice += (
                f"\nFor rates use {option('rates', 'True')}; for percentages {option('per', '100')}"
                f"; for columns that were not recognised {option('columns')}."
            )
        raise located(
            f"{counted(len(bad), 'row', 'rows')} of {name} "
            f"{'does' if len(bad) == 1 else 'do'} not sum to 1.",
            [f"{locator.place(at)}: {total[tuple(at)]:.6g}" for at in bad[:5]],
            advice,
            len(bad),
        )
    return P, deaths, remainder
