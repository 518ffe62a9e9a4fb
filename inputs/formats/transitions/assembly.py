"""A list of moves with their numbers, which every layout comes down to, made into a model."""

import difflib
from dataclasses import dataclass

import numpy as np

from ....model.build.last_age import with_open_interval
from ....model.build.matrices import from_durations, from_rates
from ....model.chain import Model
from ....model.probabilities import ROW_TOLERANCE
from ....model.support import checks
from ....model.support.errors import InputError, counted, located, quoted, unknown
from ....model.support.limits import MAX_STATES, require_memory
from ....model.support.types import Bools, Floats, Ints
from ...options import Options, option, warn_unused
from ...tables.ages import Steps, age_range, as_months, even_ages
from ...tables.table import Table
from .names import is_death


@dataclass(frozen=True)
class Moves:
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


def assemble(moves: Moves, options: Options) -> Model:
    """The model that the moves describe, with a note of what was understood."""
    table = moves.table
    living, absorbing = _states(moves, options)
    if moves.steps is None:
        warn_unused(options, "uneven", f"{table.name} has no ages")
    steps = moves.steps or _own_steps(options)
    P, rows = _arrange(moves, steps, living, absorbing)
    states, deaths = [moves.states[at] for at in living], [moves.states[at] for at in absorbing]
    stays = np.eye(*P.shape[2:], dtype=np.bool_)
    remarks = []
    rates = _are_rates(moves, options, P[..., stays])
    total = np.nansum(P, axis=3)
    per = table.divisor(moves.columns, options.per)
    if per is None and not rates and (np.abs(total - 100) <= 100 * ROW_TOLERANCE).mean() > 0.5:
        per = 100
    if per is not None:
        P /= per
        remarks.append(f"values per {per:g}")
    sheet = _Sheet(table, steps.ages, states, rows)

    last_age = options.last_age or ("open" if steps.open else None)
    if rates:
        if moves.duration is not None:
            raise InputError("A table by duration must hold probabilities. Convert its rates.")
        sheet.require_complete(P, states + deaths, np.zeros(P.shape[:3], dtype=np.bool_))
        model = from_rates(
            np.nan_to_num(P[:, 0]), ages=steps.ages, step=steps.step, states=states,
            absorbing=deaths, last_age=last_age,
        )  # fmt: skip
    else:
        P, deaths, remainder = _completed(P, sheet, deaths, options)
        remarks += [f"{remainder} is the remainder"] if remainder else []
        ages = steps.ages
        if moves.closing and last_age in (None, "close"):
            ages = np.append(ages, ages[-1] + (steps.step or 1))
            P, last_age = np.concatenate([P, P[-1:]]), "close"
            remarks.append(f"closed at {ages[-1]:g} as in dtms")
        build = Model if moves.duration is None else from_durations
        model = build(
            P[:, 0] if moves.duration is None else P, ages=ages, step=steps.step, states=states,
            absorbing=deaths, last_age=last_age,
        )  # fmt: skip
    if steps.open:
        model = with_open_interval(model, options.last_age is not None)
    if spare := _unused(moves):
        remarks.append(f"not used: {quoted(spare, 6)}")
    understood = [
        f"living states {quoted(states, 8)}",
        f"absorbing {quoted(deaths, 8) or 'none'}",
        steps.describe(),
        *remarks,
    ]
    note = f"Read {table.name} as {moves.layout} of {'rates' if rates else 'probabilities'}: "
    return model.replace(notes=(note + "; ".join(understood) + ".", *table.remarks, *model.notes))


def _unused(moves: Moves) -> list[str]:
    """Columns of numbers that were not read, and may hold a transition."""
    table, found = moves.table, []
    for at in sorted(set(range(len(table.columns))) - {*moves.columns, *moves.keys}):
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


def _states(moves: Moves, options: Options) -> tuple[list[int], list[int]]:
    """The living and the absorbing states, as places in `moves.states`."""
    names, source = moves.states, moves.table.name
    checks.whole(f"The number of states in {source}", len(names), 1, MAX_STATES)
    origins = set(np.unique(moves.origin).tolist())
    leaving = set(moves.origin[(moves.origin != moves.target) & (moves.value != 0)].tolist())
    leaving |= set(
        moves.origin[(moves.origin == moves.target) & ~np.isin(moves.value, (0, 1, 100))].tolist()
    )
    # A row of zeros in a matrix without deaths is a state that nobody survives.
    stuck = set(moves.origin[(moves.origin == moves.target) & (moves.value != 0)].tolist())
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
                    f"{source} has moves out of {name!r}, so it cannot be absorbing. Remove them, "
                    f"or correct {option('absorbing')}."
                )
        dead = list(dict.fromkeys(places[name.casefold()] for name in wanted))
    living = [at for at in range(len(names)) if at not in dead]
    if not living:
        raise InputError(f"Nobody ever moves in {source}. Give the moves out of each living state.")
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
        row = moves.row[np.argmax(moves.target == doubtful[0])]
        raise InputError(
            f"{source} has moves into {names[doubtful[0]]!r} ({moves.table.place(row)}) but none "
            "out of it. Check its spelling and add its moves, or list all the states that end a "
            f"life with {option('absorbing')}."
        )
    return living, dead


def _arrange(
    moves: Moves, steps: Steps, living: list[int], absorbing: list[int]
) -> tuple[Floats, Ints]:
    """`P[age, duration, from, to]` with NaN where no entry is, and a row of the table for each."""
    place = np.argsort(living + absorbing)
    spent = np.zeros_like(moves.origin) if moves.duration is None else moves.duration
    shape = len(steps.ages), int(spent.max()) + 1, len(living), len(place)
    require_memory(40.0 * np.prod(shape, dtype=float), "This model", "Use fewer states or ages.")
    P, rows = np.full(shape, np.nan), np.full(shape[:3], -1)
    origin, target = place[moves.origin], place[moves.target]
    always = np.isnan(moves.age)
    for chosen in (always, ~always):
        at = np.flatnonzero(chosen & (origin < len(living)))
        age = slice(None) if chosen is always else np.searchsorted(steps.ages, moves.age[at])
        P[age, spent[at], origin[at], target[at]] = moves.value[at]
        rows[age, spent[at], origin[at]] = moves.row[at]
    for state in range(len(living) if shape[1] > 1 else 0):
        cap = spent[origin == state].max()
        P[:, cap:, state], rows[:, cap:, state] = P[:, [cap], state], rows[:, [cap], state]
    return P, rows


def _are_rates(moves: Moves, options: Options, stays: Floats) -> bool:
    if options.rates is not None:
        return options.rates
    heading = moves.heading.casefold().replace("_", " ")
    if (stays > 0).any():
        return False
    if any(word in heading for word in ("hazard", "intensit", "rate per")):
        return True
    if (stays < 0).any() or heading in ("q", "r", "mu") or "rate" in heading:
        raise InputError(
            f"{moves.table.name} may hold rates and not probabilities. Say which with "
            f"{option('rates', 'True')} or {option('rates', 'False')}."
        )
    return False


@dataclass(frozen=True)
class _Sheet:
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
        """A move that is listed anywhere must be at every age, unless the row is `whole`."""
        absent = np.isnan(P)
        bad = np.argwhere(absent & ~absent.all(axis=(0, 1)) & ~whole[..., None])
        if len(bad):
            raise located(
                f"{counted(len(bad), 'move is', 'moves are')} missing from {self.table.name}.",
                [f"{self.place(at)} to {targets[at[3]]}" for at in bad[:5]],
                "Give each move at every age, with 0 where it cannot happen.",
                len(bad),
            )


def _completed(
    P: Floats, sheet: _Sheet, deaths: list[str], options: Options
) -> tuple[Floats, list[str], str]:
    """Checked probabilities with what the table left out, the deaths, and what that was."""
    name, targets = sheet.table.name, sheet.states + deaths
    stays = np.eye(*P.shape[2:], dtype=np.bool_)
    absent, total = np.isnan(P), np.nansum(P, axis=3)
    gap = np.abs(total - 1)
    complete = (absent == absent.all(axis=(0, 1))).all(axis=3)
    rounding = gap[complete & (gap <= ROW_TOLERANCE)].max(initial=0)
    sheet.require_complete(P, targets, gap <= max(1e-6, rounding))
    bad = np.argwhere(P < 0)
    if len(bad):
        raise located(
            f"{counted(len(bad), 'probability', 'probabilities')} in {name} cannot be negative.",
            [f"{sheet.place(at)} to {targets[at[3]]}: {P[tuple(at)]:g}" for at in bad[:5]],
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
        free = "D" if "D" not in sheet.states else "dead"
        deaths = list(checks.names("absorbing", options.absorbing or free))
    total = P.sum(axis=3)
    bad = np.argwhere(np.abs(total - 1) > ROW_TOLERANCE + 1e-12)
    if len(bad):
        advice = "Each row should hold all moves out of one state, staying and dying included."
        if len(bad) > total.size / 2:
            advice += (
                f"\nFor rates use {option('rates', 'True')}; for percentages {option('per', '100')}"
                f"; for columns that were not recognised {option('columns')}."
            )
        raise located(
            f"{counted(len(bad), 'row', 'rows')} of {name} "
            f"{'does' if len(bad) == 1 else 'do'} not sum to 1.",
            [f"{sheet.place(at)}: {total[tuple(at)]:.6g}" for at in bad[:5]],
            advice,
            len(bad),
        )
    return P, deaths, remainder
