"""A table of interviews, in any layout, as a `Panel`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ....model.panel import FRAME_KEY, Interviews, Panel, People, followed
from ....model.support import checks, frames
from ....model.support.errors import InputError, quoted
from ...options import DecimalMark, Options, option
from ...tables import files
from ...tables.populations import population_rows
from ...tables.reading import Source, parse_table, read_table
from ...tables.table import Table, check_roles
from . import design, imach_data, wide
from .codes import Codes, check_death_flag, check_deaths, code_key, named_codes, read_states
from .dates import ORDERS, DateOrder
from .histories import Histories, histories
from .records import Records, check_people, identify
from .roles import USUAL, find_roles, likely_weights
from .times import check_ages, may_be_date, read_times, with_whole_deaths
from .whole_ages import check_whole_ages


def read_panel(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    states: Codes | None = None,
    absorbing: Codes = (),
    unknown: checks.Names = (),
    missing: checks.Names = (),
    follow_up: str | float | None = None,
    dates: DateOrder | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | int | None = None,
    cells: str | int | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> Panel:
    """A panel survey: the states in which people were seen, and when they died.

    The table has a row for each interview, or a row for each person with the wave's number inside
    the columns' names, or is the data file of IMaCh. Columns without a role become covariates.
    Print the panel to see what was read and what was left out.

    Args:
        source: The path of a table (text, a workbook, Parquet, JSON records, or a file of R,
            Stata, SPSS, SAS or MATLAB, any of them zipped), or a pandas or polars data frame.
        columns: The column for each role that has no usual name, as in `{"state": "r{wave}adl"}`,
            or "" for none. The roles are person and state; age (on any scale), age_months (turned
            into years), or date and birth; death or death_age; follow_up or follow_up_age; and
            weight, cluster and stratum. A date may come in parts: year, month and day, birth_year
            and so on. In a row of death, earliest is the first age at which it can have happened.
        states: The living states in order, or the codes of each, as in
            `{"healthy": 0, "disabled": [1, 2]}`. By default, all codes with no other meaning.
        absorbing: The states that end a life, or the codes of each. By default, those with a name
            such as "dead".
        unknown: The codes for alive in a state that is not known.
        missing: The codes of states that tell nothing, as a blank does.
        follow_up: The date, year or age through which all deaths are known. Whoever has not died
            by then is alive then, and later rows are left out.
        dates: "day-first" or "month-first", if dates such as 03/04/2010 leave that open.
        where: Keeps the rows in which each column has the given value, as in `{"sex": "female"}`.
        sheet: A workbook's sheet or an object of an R or MATLAB file, by name or by number from 1.
        cells: Where the table is: a range such as "B4:F90", or the number of its header row.
        encoding: The encoding of a text file that is not Unicode, such as "cp1250".
        decimal: The decimal mark, "." or ",", where the numbers can be read in two ways.

    Returns:
        The panel, with each person's rows in order of age.

    Raises:
        InputError: If the file cannot be read, a column is not found, a date can be read in two
            ways, or a person's rows contradict each other, as a life after death does.

    Examples:
        >>> import pandas as pd, mcwr
        >>> people = pd.DataFrame({
        ...     "r1age": [70, 81], "r1adl": [0, 0], "r2age": [72, 83], "r2adl": [0, 2],
        ...     "age at death": [None, 84.5],
        ... })
        >>> panel = mcwr.read_panel(
        ...     people, columns={"state": "r{wave}adl"}, states={"well": 0, "ill": [1, 2]}
        ... )
        >>> panel.transitions
        to    well  ill  dead
        from
        well     1    1     0
        ill      0    0     1
    """
    given = checks.mapping("columns", columns, "{'state': 'adl'}")
    options = Options(
        where=checks.mapping("where", where, "{'sex': 'female'}"),
        columns={role: "" if name is None else str(name) for role, name in given.items()},
        sheet=sheet,
        cells=cells,
        encoding=encoding,
        decimal=decimal,
    )
    check_roles(options.columns, USUAL)
    if dates is not None:
        checks.choice("order of dates", dates, ORDERS)
    table = _table(source, options)
    saved = _saved(source, table)
    options = replace(options, columns=_with_saved(options.columns, saved.get("columns", {})))
    imach = imach_data.by_waves(table)
    records = _records(imach or table, imach is not None, options, saved, may_be_date(follow_up))
    times = read_times(records, dates, follow_up)
    if not named_codes("absorbing", absorbing):
        if imach is not None:
            absorbing = imach_data.death_code(records, times)
        elif states is None and _has_only(records, saved.get("labels", ())):
            states, absorbing = saved["states"], saved["absorbing"]
    implied = {} if imach is None else imach_data.IMPLIED
    coded = read_states(records, states, absorbing, unknown, missing, implied)
    times = with_whole_deaths(records, times, coded.of_rows >= len(coded.living))
    weight, usable = design.read_weights(records)
    found = histories(records, coded, times, usable)
    if imach is not None:
        found = imach_data.without_idle_rows(records, found)
    _require_transitions(records, found, table)
    people, person = np.unique(records.person[found.row], return_inverse=True)
    cluster, stratum = design.read_groups(records, people)
    age_name = records.title("age") if "age" in records.at else "age"
    panel = Panel(
        states=coded.living,
        absorbing=found.absorbing,
        interviews=Interviews(
            person=person,
            age=found.age,
            state=found.state,
            earliest=found.earliest,
            covariates=design.read_covariates(records, found.row, age_name),
            weight=None if weight is None else design.filled_weights(records, weight, found.row),
        ),
        people=People(names=pd.Index(records.names)[people], cluster=cluster, stratum=stratum),
        age_name=age_name,
        columns={role: _written(records.table, at) for role, at in records.at.items()},
    )
    check_deaths(records, coded, panel)
    check_death_flag(records, coded, times)
    check_ages(records, records.person[found.row], found.age)
    check_whole_ages(records, panel)
    _check_time_to_death(records, panel)
    if len(lost := np.setdiff1d(np.flatnonzero(usable), people)):
        records.notes.append(
            f"Left out for never being seen in a known living state: {records.some(lost)}."
        )
    return replace(panel, notes=tuple(records.notes), dropped=records.dropped)


def _table(source: Source, options: Options) -> Table:
    if frames.is_frame(source):
        return read_table(source, options)
    path = files.as_path(source)
    data = files.read_bytes(path)
    imach = imach_data.data_table(data, path, options)
    return imach or parse_table(data, path, options, "lives", dated=True)


def _written(table: Table, column: int) -> str:
    """A column's name, or the pattern of the columns by wave that it was made from."""
    return next((name for name in table.headers[column] if wide.WAVE in name), table.title(column))


def _saved(source: Source, table: Table) -> dict[str, Any]:
    """What `Panel.to_frame` noted on a frame, for the columns that it still has."""
    saved = dict(source.attrs.get(FRAME_KEY, {})) if isinstance(source, pd.DataFrame) else {}
    saved["columns"] = {
        r: name for r, name in saved.get("columns", {}).items() if name in table.names
    }
    return saved


def _with_saved(given: Mapping[str, str], saved: Mapping[str, str]) -> dict[str, str]:
    """The roles that were named, and those of a saved frame that they leave standing."""
    timed = any(role in given for role in ("age_months", "date", "year"))
    kept = {
        r: n for r, n in saved.items() if n not in given.values() and not (timed and r == "age")
    }
    return kept | dict(given)


def _has_only(records: Records, labels: tuple[str, ...]) -> bool:
    """Whether there are `labels`, and the states have no others."""
    if not labels:
        return False
    found = records.table.groups(records.at["state"])[1]
    return set(map(code_key, found)) <= {"", *map(code_key, labels)}


def _records(
    table: Table, imach: bool, options: Options, saved: Mapping[str, Any], dated_end: bool
) -> Records:
    """The chosen rows, one for each interview, with their roles and people."""
    given, notes = options.columns, list(table.remarks)
    pattern = None if imach else wide.state_pattern(table, given)
    if imach:
        notes.append(
            f"{table.name} is read in IMaCh's layout, where -1 is alive in an unknown state and -2 "
            f"is missing. To do without its weights, give {option('columns', 'weight=')}."
        )
    elif pattern is not None:
        table, said = wide.by_waves(table, pattern, given)
        given, notes = {**given, "state": pattern}, notes + said
    by_wave = imach or pattern is not None
    spared = saved.get("covariates", ())
    fixed = wide.fixed_columns(table) if pattern else ()
    at, whole = find_roles(table, given, spared, fixed, dated_end)
    if "state" not in at:
        raise InputError(f"{table.lacks('the state', 'state')}{wide.wide_advice(table)}")
    if "person" not in at and not by_wave:
        raise InputError(f"{table.lacks('the person', 'person')}{wide.wide_advice(table)}")
    everyone = table
    table, _, chosen = population_rows(table, options.where, {}, "interviews")
    records = Records(table, at, *identify(table, at.get("person")), by_wave, whole, notes + chosen)
    check_people(records, everyone)
    likely = [name for name in likely_weights(table, at) if name not in spared]
    if likely and "weight" not in at and "weight" not in given:
        records.warn(
            f"The people of {table.name} count equally. If {likely[0]!r} is a survey weight, give "
            f"{option('columns', f'weight={likely[0]}')}; if not, {option('columns', 'weight=')}."
        )
    return records


def _require_transitions(records: Records, found: Histories, table: Table) -> None:
    if (np.diff(records.person[found.row]) == 0).any():
        return
    roles = quoted(f"{role}={records.title(role)}" for role in records.at)
    left = "; ".join(f"{reason}: {n:,}" for reason, n in records.dropped.items())
    raise InputError(
        f"Nobody in {table.name} is seen in a known state and again later, so it has no "
        f"transitions.{f' Rows left out for {left}.' if left else ''} Check the roles {roles}, and "
        f"name others with {option('columns')}.{'' if records.by_wave else wide.wide_advice(table)}"
    )


def _check_time_to_death(records: Records, panel: Panel) -> None:
    """Warn if the deaths' column seems to be on another scale than the interviews."""
    rows, start = panel.interviews, followed(panel)
    gaps, died = np.diff(rows.age)[start], rows.state[start + 1] >= len(panel.states)
    if not any(role.startswith("death") for role in records.at) or died.all() or not died.any():
        return
    wait, usual = np.median(gaps[died]), np.median(gaps[~died])
    if wait > max(20, 10 * usual):
        records.warn(
            f"Deaths come about {wait:.3g} after the last interview, while interviews are "
            f"{usual:.3g} apart. Check that the times of death are on the scale of "
            f"{panel.age_name!r}."
        )
