"""Death rates from counts, and whether a table's scale gives a life that people could live."""

from dataclasses import replace

import numpy as np

from ...model.chain import Model, applied
from ...model.support.errors import warn
from ...model.support.types import Floats
from ..options import Options, option
from ..tables.ages import find_age, of_unknown_age
from ..tables.table import Table
from .life_table_columns import COUNTS, count_unit, find_counts, find_functions

_SCALES = (1e-6, 0.001, 1, 100, 1000, 10_000, 100_000, 1_000_000)


def with_count_units(table: Table, options: Options) -> tuple[Table, Options]:
    """With `per` as the headers of deaths and exposures give it, unless the user gave it."""
    if (counts := find_counts(table, options)) is None:
        return table, options
    # The unit may have a row of the header to itself.
    units = [
        max(count_unit(f"{table.title(at)} {name}")[1] for name in ("", *table.headers[at][1:]))
        for at in counts
    ]
    if max(units) == 1:
        return table, options
    said = " and ".join(
        f"{table.title(at)!r} in {'thousands' if unit == 1000 else 'millions'}"
        for at, unit in zip(counts, units, strict=True)
        if unit > 1
    )
    per = units[1] / units[0]
    if options.per in (None, per):
        return table.noted(f"{table.name} counts {said}."), replace(options, per=per)
    warn(
        f"{table.name} counts {said}, but {option('per')} is used in place of that. Leave it out "
        "to follow the headers."
    )
    return table, options


def _of_known_age(table: Table, deaths: int, options: Options) -> Table:
    """The table without its deaths at unknown ages, with a warning if they are over 1% of all."""
    age = find_age(table, options)
    if age is None or not (unknown := of_unknown_age(table, age)).any():
        return table
    values = np.nan_to_num(table.parse(deaths)[0])
    lost, table = values[unknown].sum(), table.take(~unknown)
    if lost <= 0:
        return table
    note = (
        f"The deaths at an unknown age in {table.name} ({lost:,.10g} of {values.sum():,.10g}) are "
        "left out, which lowers the death rates."
    )
    if lost > 0.01 * values.sum():
        warn(f"{note} To count them, share them among the ages.")
    return table.noted(note)


def with_death_rates(table: Table, options: Options) -> tuple[Table, dict[str, int]]:
    """A life table with its roles. If it gives deaths and exposures, their ratio is added as mx."""
    counts = find_counts(table, options)
    if counts is None:
        return table, find_functions(table, options)
    for role in options.columns.keys() - {"age", *COUNTS}:
        warn(f"{role} in {option('columns')} is not used, because deaths and exposures are read.")
    table = _of_known_age(table, counts[0], options)
    deaths, exposure = (table.numbers(at, missing=True) for at in counts)
    for at, values in zip(counts, (deaths, exposure), strict=True):
        table.require(~(values < 0), at, "is negative", "are negative", "Correct the counts.")
    table.require(
        ~((exposure == 0) & (deaths > 0)), counts[1], "is 0 where people die",
        "are 0 where people die", "Correct it, or add up the oldest ages in one group such as 95+.",
    )  # fmt: skip
    rates = np.divide(deaths, exposure, np.full(len(table), np.nan), where=exposure > 0)
    title = " / ".join(table.title(at) for at in counts)
    # The counts are emptied, or they might be taken for labels of populations or for ex.
    columns = [np.zeros(len(table)) if at in counts else c for at, c in enumerate(table.columns)]
    headers = [("",) if at in counts else names for at, names in enumerate(table.headers)]
    table = replace(table, headers=[*headers, (title,)], columns=[*columns, rates])
    return table, {"mx": len(columns)}


def _are_human(ages: Floats) -> bool:
    """Whether the ages could be the years of a table of people's lives."""
    return len(ages) >= 5 and 60 <= ages[-1] <= 130 and ages[-1] - ages[0] >= 20


def likely_scale(ages: Floats, rates: Floats, least: float = 1) -> float:
    """The power of ten, from `least` up, that brings `rates` nearest to those of people."""
    adult = (ages >= 30) & (rates > 0)
    if not _are_human(ages) or not adult.any():
        return 1000 if np.nanmax(rates, initial=least) <= 1000 else 100_000
    # Makeham's curve, roughly as in a middle-income country.
    usual = np.minimum(5e-4 + 5e-5 * np.exp(0.09 * ages[adult]), 0.7)
    ratio = np.median(np.log(rates[adult] / usual))
    scales = (per for per in _SCALES if per >= least)
    return min(scales, key=lambda per: abs(np.log(per) - ratio), default=_SCALES[-1])


def warn_of_scale(model: Model, name: str, per: float) -> None:
    """Warn if the numbers of a table, divided by `per`, give lives far too short or too long."""
    ages, living = model.ages, len(model.phases)
    if not _are_human(ages):
        return
    moves = applied(model)[:, :, :living]
    alive, expectancy, dying = np.eye(living)[0], 0.0, np.full(len(ages), np.nan)
    for at, step in enumerate(model.steps):
        after = alive @ moves[at]
        if after.sum() > 1e-200:
            dying[at] = np.log(alive.sum() / after.sum()) / step
        if at == len(ages) - 1 and model.last_age == "open":
            alive = np.linalg.lstsq(np.eye(living) - moves[at].T, alive, rcond=None)[0]
            after = alive @ moves[at]
        expectancy += step * (alive.sum() + after.sum()) / 2
        alive = after
    dying[-1] = np.nan  # The last age has a rule of its own.
    better = likely_scale(ages, dying * per)
    short = expectancy < (100 - ages[0]) / 8
    # A table that is closed cannot give too long a life, but its survivors show the scale.
    long = ages[0] + expectancy > 120 or (better * 50 < per and ages[-1] >= 80)
    if not (short or long):
        return
    better = likely_scale(ages, dying * per, _SCALES[0])
    if not (better > per if short else better < per):
        better = max(100_000, per * 10) if short else 1 if per > 1 else per / 1000
    warn(
        f"{name} gives a life expectancy of about {expectancy:,.3g} at age {ages[0]:g}, "
        + ("which is very short" if short else "with very few deaths")
        + " if these are the years of people. Its numbers were "
        + ("taken as they are" if per == 1 else f"divided by {per:,.10g}")
        + ". If they are on another scale, give it, as in "
        + option("per", np.format_float_positional(better, trim="-"))
        + "."
    )
