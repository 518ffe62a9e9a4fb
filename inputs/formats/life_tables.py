"""Life tables as statistics offices, the HMD and the WHO publish them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...model.ages import AgeValues, Timeline
from ...model.build.blank import blank_model
from ...model.build.hazards import with_constant_hazards
from ...model.build.last_age import ADD_EX
from ...model.build.life_table import implied_ax, life_table_model, rounding, usable_columns
from ...model.chain import Model
from ...model.support.errors import InputError, warn
from ...model.support.types import Floats, LastAge, Time
from ..options import DecimalMark, Options, option, warn_unused
from ..tables.ages import Steps, find_age, read_ages, steps_of, without_missing_oldest
from ..tables.populations import select, single_rows
from ..tables.reading import Source, read_table
from ..tables.table import Table, check_roles
from .life_table_columns import COUNTS, FUNCTIONS, function_of, unstacked
from .mortality import likely_scale, warn_of_scale, with_count_units, with_death_rates


def read_life_table(
    source: Source,
    *,
    where: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    ages: tuple[float, float] | None = None,
    last_age: LastAge | None = None,
    causes: Mapping[str, AgeValues] | None = None,
    time: Time = "discrete",
    per: float | None = None,
    uneven: bool = False,
    sheet: str | int | None = None,
    cells: str | int | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> Model:
    r"""A model from a published life table, by the rules of `from_life_table`.

    Args:
        source: The path of a table (text, a workbook, Parquet, JSON records, or a file of R,
            Stata, SPSS, SAS or MATLAB, any of them zipped), or a pandas or polars data frame.
        where: Keeps the rows in which each column has the given value, as in `{"sex": "female"}`.
        columns: The columns for any of the roles age, qx, mx, lx, Lx, ax, ex and Tx, or for deaths
            and exposure, as in `{"mx": "Total"}`.
        ages: The first and the last age to use.
        last_age: Overrides the rule for the last age that the table implies: "close", "open",
            "truncate" or "drop", as in `Model`.
        causes: The share of deaths due to each cause, by age. What is left goes to "other".
        time: With "continuous", the death rate is constant within each age interval.
        per: What qx and mx are per, such as 1000 or 100000, if the table does not show it.
        uneven: Whether the table's ages are meant to be unevenly spaced.
        sheet: A workbook's sheet or an object of an R or MATLAB file, by name or by number from 1.
        cells: Where the table is: a range such as "B4:F90", or the number of its header row.
        encoding: The encoding of a text file that is not Unicode, such as "cp1250".
        decimal: The decimal mark, "." or ",", where the numbers can be read in two ways.

    Returns:
        A model with the one living state "alive". Its `notes` say which columns were used.

    Raises:
        InputError: If the file cannot be read, can be read in two ways, or holds several
            populations, or if its columns are missing, out of range or contradict each other.

    Examples:
        >>> import pathlib, mcwr
        >>> _ = pathlib.Path("life.csv").write_text("age,lx\n80,1000\n90,400\n100,20")
        >>> mcwr.read_life_table("life.csv", last_age="close").P[:, 0, 1].round(2).tolist()
        [0.6, 0.95, 1.0]
    """
    options = Options(
        where=where or {}, columns=columns or {}, ages=ages, last_age=last_age, per=per,
        uneven=uneven, sheet=sheet, cells=cells, encoding=encoding, decimal=decimal, time=time,
    )  # fmt: skip
    table = unstacked(read_table(source, options), options)
    return life_table_from(select(table, options.where), options, causes, table)


def life_table_from(
    table: Table, options: Options, causes: Mapping[str, AgeValues] | None, whole: Table
) -> Model:
    """The model in `table`, which is one population's rows of the life table `whole`."""
    check_roles(options.columns, ("age", *FUNCTIONS, *COUNTS))
    age = find_age(table, options)
    table, options = with_count_units(table, options)
    table, roles = with_death_rates(table, options)
    if age is None:
        raise table.lacks("the age", "age")
    if not roles.keys() & {"qx", "mx", "lx", "ex"}:
        raise table.lacks("qx, mx or lx", "qx")
    table, ages = without_missing_oldest(*read_ages(table, age, options), roles)
    values = np.stack([table.numbers(at, missing=True) for at in roles.values()], axis=1)
    rows = single_rows(table, [ages.start], values, {age, *roles.values()}, "age")
    rows = rows[np.argsort(ages.start[rows])]
    table, steps = table.take(rows), steps_of(table, ages, options)
    found = dict(zip(roles, values[rows].T, strict=True))
    found = {r: column for r, column in found.items() if not np.isnan(column).all()} or found
    scales = _rescale(table, roles, found, steps.ages, options)
    remarks = [f"{role} per {per:g}" for role, per in scales.items() if per != 1]
    if "qx" in found and (steps.open or (len(table) > 1 and np.isnan(found["qx"][-1]))):
        found["qx"][-1] = 1
    if "ax" in found and np.isnan(found["ax"][-1]):
        found["ax"][-1] = 0 if steps.open else 0.5
    last_row = _take_partial(found)
    for role, column in found.items():
        if np.isnan(column).any():
            table.numbers(roles[role])
        table.require(
            (column >= 0) & ((column <= 1) | (role != "qx")), roles[role], "is out of range",
            "are out of range", _range_advice(steps, column * scales.get(role, 1), role),
        )  # fmt: skip
    if not found.keys() & {"qx", "mx", "lx", "ex"}:
        table.numbers(next(at for role, at in roles.items() if role not in found))
    _reconcile(table, roles, found, steps, remarks)
    closed = bool(np.isfinite(ages.end[rows[-1]]))
    try:
        timeline = Timeline.of(blank_model(steps.ages, steps.step, "alive", "D"))
        found = dict(usable_columns(timeline, found))
        if "lx" not in found:
            last_row.pop("Tx", None)  # Its radix is unknown.
        model = life_table_model(
            timeline, found, causes, options.last_age, last_row=last_row,
            is_open=False if closed else steps.open or None,
            cut=options.ages is not None and not steps.open,
            advice=_where_the_rest_is(whole, age, roles, options, closed),
        )  # fmt: skip
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None
    if "ex" in found and model.last_age == "open":
        _check_expectancy(table, model, found["ex"])
    if "lx" not in found and (risk := next((r for r in scales if r in found), None)):
        warn_of_scale(model, table.name, scales[risk])
    if options.time == "continuous":
        model = with_constant_hazards(model, found, chosen=options.last_age is not None)
    used = (
        r if table.title(roles[r]) == r else f"{r} ({table.title(roles[r])[:24]!r})"
        for r in found
        if r in roles
    )
    remarks += [f"{role} for the last age only" for role in last_row]
    taken = {age, *(at for role, at in roles.items() if role in {*found, *last_row, "ax"})}
    remarks += [
        f"column {at + 1} ({table.title(at)!r}) was not used"
        for at, headers in enumerate(table.headers)
        if (at in roles.values() or any(function_of(h) for h in headers)) and at not in taken
    ]
    note = f"Read {table.name} as a life table from {', '.join(used)}: "
    return model.replace(
        notes=(note + "; ".join([steps.describe(), *remarks]) + ".", *table.remarks, *model.notes)
    )


def is_in_steps_of(step: float, table: Table, options: Options) -> bool:
    """Whether no age interval of a life table is known to have another length."""
    if (age := find_age(table, options)) is None:
        return True
    widths = steps_of(*read_ages(table, age, options), replace(options, step=None)).widths
    return bool((np.abs(widths - step) < 1e-6).all())


def _take_partial(found: dict[str, Floats]) -> dict[str, float]:
    """Take out the columns that are printed for some ages only, and give their last values."""
    spare = ["mx"] if found.keys() & {"qx", "lx"} else []
    spare += ["ex", "Tx"] if found.keys() & {"qx", "lx", "mx"} else ["Tx"]
    spare += [] if "lx" in found else ["Lx"]
    last = {r: float(found.pop(r)[-1]) for r in spare if np.isnan(found.get(r, 0)).any()}
    return {role: value for role, value in last.items() if value > 0 and role != "Lx"}


def _where_the_rest_is(
    whole: Table, age: int, roles: Mapping[str, int], options: Options, closed: bool
) -> str:
    """Advice on how to say how long those at the last age live, from what the file holds."""
    if options.ages is not None:
        return f"Leave out {option('ages')}, or add a column ex or Tx."
    for at, name in enumerate(whole.names):
        if at != age and name == whole.title(age) and not whole.alike(at, age):
            return (
                f"Column {at + 1} holds ages too. If the table goes on there, leave out "
                f"{option('columns')}, and both blocks are read."
            )
    telling = {"ex", "Tx", *["mx"] * (not closed and "Lx" not in roles)} - roles.keys()
    for at, name in enumerate(whole.names):
        role = function_of(name)
        if role in telling and at not in roles.values():
            return f"Add '{role}=column {at + 1}' to {option('columns')}, if that is its {role}."
    for role, kind in (("mx", "death rates"), ("ex", "life expectancies")):
        for name in options.where:
            labels = whole.distinct(whole.column(name))[1]
            label = next((x for x in labels if function_of(x) == role), None)
            if label and len(roles) == 1 and (role == "ex" or not closed):
                return (
                    f"The file's {kind} tell: read them instead, with --where {name}={label} "
                    f"--columns {role}={whole.title(*roles.values())} (where=, columns=)."
                )
    return ADD_EX


def _range_advice(steps: Steps, column: Floats, role: str) -> str:
    if role != "qx" or column.max() <= 1:
        return "Correct it."
    per = likely_scale(steps.ages[:-1], column[:-1] / np.diff(steps.ages), column.max())
    return f"Correct it. If it is per {per:,}, give {option('per', str(per))}."


def _rescale(
    table: Table, roles: Mapping[str, int], found: dict[str, Floats], ages: Floats, options: Options
) -> dict[str, float]:
    """Bring qx and mx that are per hundred, thousand or so to a unit, and say what each was per."""
    scales: dict[str, float] = {}
    if not found.keys() & {"qx", "mx"}:
        warn_unused(options, "per", f"{table.name} has neither qx nor mx")
    for role in ("qx", "mx"):
        if role not in found or np.isnan(found[role]).all():
            continue
        column = found[role]
        per = table.divisor([roles[role]], options.per)
        top = np.nanmax(column)
        if per is None and role == "qx" and top > 1:
            if top == column[-1] and top in (100, 1000, 100_000):
                per = top
            elif "lx" in found and len(column) > 1 and found["lx"][0] > found["lx"][-1] >= 0:
                risk = np.nansum(-np.diff(found["lx"]) / np.maximum(found["lx"][:-1], 1e-300))
                ratio = np.nansum(column[:-1][found["lx"][:-1] > 0]) / risk if risk > 0 else 1
                per = 10 ** round(np.log10(max(ratio, 1)))
        if per is None and role == "mx" and (np.nanmedian(column) > 1 or top > 10):
            if not found.keys() & {"qx", "lx"}:
                likely = likely_scale(ages, column, 2)
                raise InputError(
                    f"The death rates in {table.name} reach {top:g}. If they are per {likely:,}, "
                    f"give {option('per', str(likely))}; or give any other scale, which is 1 if "
                    "they have none."
                )
            del found[role]  # An actuary's M(x), or rates on a scale of their own.
            continue
        scales[role] = per or 1
        found[role] = column / scales[role]
    return scales


def _reconcile(
    table: Table,
    roles: Mapping[str, int],
    found: dict[str, Floats],
    steps: Steps,
    remarks: list[str],
) -> None:
    """Check columns against each other, and keep from each what it knows best."""
    if len(table) < 2:
        return
    width = np.append(np.diff(steps.ages), steps.step or steps.ages[-1] - steps.ages[-2])
    q = found.get("qx")
    if "lx" in found:
        alive = np.maximum(found["lx"], 1e-100)
        falls = np.append(1 - alive[1:] / alive[:-1], 1 if q is None else q[-1])
        doubt = 2 * rounding(found["lx"]) / alive
        if q is not None:
            table.require(
                np.abs(falls - q) <= 2 * (doubt + rounding(q)) + 0.01 * q + 1e-6, roles["qx"],
                "does not fit the survivors", "do not fit the survivors",
                "qx should be the share by which lx falls to the next age. Correct one of them, "
                f"or give the scale of qx with {option('per')}.",
            )  # fmt: skip
            # Years that follow from Tx add up to it only with the survivors' own risks.
            slack = rounding(q) * (25 if "Tx" in found and "Lx" not in found else 1)
            if doubt[0] < slack / 5:
                found["qx"] = np.where(doubt < slack, falls.clip(0, 1), q)
        q = found.get("qx", falls)
    if "ax" not in found:
        return
    ax = found["ax"]
    if (width[:-1] >= 4).any() and (ax[:-1] <= 1).all():
        ax = found["ax"] = np.append((ax * width)[:-1], 0 if ax[-1] <= 1 else ax[-1])
        remarks.append("ax as a fraction of the interval")
    implied = implied_ax(width, q, found) if q is not None and {"lx", "Lx"} <= set(found) else None
    # In actuarial tables a(x) is an annuity.
    unfit = (ax > width)[:-1].mean() > 0.5
    if implied is not None:
        unfit |= (np.abs(ax - implied[0]) > 2 * implied[1] + 0.011 * width)[:-1].any()
    if unfit:
        del found["ax"]
        remarks[:] = [remark for remark in remarks if not remark.startswith("ax")]
        remarks.append(f"column {table.title(roles['ax'])!r} does not fit as ax and was left out")


def _check_expectancy(table: Table, model: Model, printed: Floats) -> None:
    survives = model.P[:, 0, 0]
    lived = survives * model.steps + (1 - survives) * model.ax
    reached = np.append(1, np.cumprod(survives[:-1]))
    own = reached[:-1] @ lived[:-1] + reached[-1] * printed[-1]
    if abs(own - printed[0]) > 0.1 + rounding(printed):
        warn(
            f"{table.name} gives a life expectancy of {printed[0]:g} at age {model.ages[0]:g}, but "
            f"its other columns give {own:.2f}. Check that the right columns were read."
        )
