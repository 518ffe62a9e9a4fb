"""Models from files: telling what kind a file is, and reading each of its populations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ...model.ages import AgeValues
from ...model.chain import Model
from ...model.estimate import Estimate, covariance_of
from ...model.support import checks, frames
from ...model.support.errors import InputError, quoted, warn
from ...model.support.types import LastAge, Time
from ..options import (
    LAYOUTS,
    DecimalMark,
    Layout,
    Options,
    Orientation,
    chosen_step,
    option,
    warn_unused,
)
from ..output import fit_json, model_csv
from ..tables import files
from ..tables.ages import as_months
from ..tables.populations import select, shared_choice, split_by
from ..tables.reading import Source, parse_table, read_table
from ..tables.stored.labels import as_chosen
from ..tables.table import NoDataError, Table
from ..time_scale import in_steps, in_time, with_notes
from . import imach, life_tables
from .fits import Chosen, is_continuous, saved_populations
from .life_table_columns import is_life_table, unstacked
from .mortality import warn_of_scale
from .panels import imach_data
from .transitions import layouts
from .transitions.assembly import assemble, is_headed_as_rates

if TYPE_CHECKING:
    from ...fit.result import Fit

_PANEL_ADVICE = "For the interviews of a panel survey, use `mcwr fit` or mcwr.read_panel."


def read_transitions(
    source: Source,
    *,
    where: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    ages: tuple[float, float] | None = None,
    last_age: LastAge | None = None,
    absorbing: checks.Names = (),
    layout: Layout | None = None,
    orientation: Orientation | None = None,
    rates: bool | None = None,
    time: Time | None = None,
    per: float | None = None,
    step: float | None = None,
    uneven: bool = False,
    sheet: str | int | None = None,
    cells: str | int | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> Model:
    r"""A model from a table of transition probabilities or rates.

    The table may be wide, long or a matrix, an export of dtms or of `write_model`, or an IMaCh
    parameter or probability file. Options are needed only where it can be read in two ways.

    Args:
        source: The path of a table (text, a workbook, Parquet, JSON records, or a file of R,
            Stata, SPSS, SAS or MATLAB, any of them zipped), or a pandas or polars data frame.
        where: Keeps the rows in which each column has the given value, as in `{"sex": "female"}`.
        columns: The columns for any of the roles age, from, to, transition, p and duration, or for
            a transition, as in `{"H->U": "onset"}`.
        ages: The first and the last age to use. A table without ages holds for all of them.
        last_age: What happens at the last age: "close", "open", "truncate" or "drop", as in
            `Model`. A last label such as 85+ makes it "open".
        absorbing: The states that end a life. By default those that nobody leaves.
        layout: "wide", "long", "matrix" or "life-table". By default the columns decide.
        orientation: Whether a matrix has its origins in "rows" or in "columns".
        rates: Whether the numbers are rates per unit of age and not probabilities.
        time: "continuous" or "discrete". By default a table is in steps, and an exported model in
            its own time. Probabilities become the constant rates that give them, if there are any.
        per: What the numbers are per: 100 for percentages, 1000, 100000 or any other.
        step: The length of a step, where the ages do not tell. With `time="discrete"`, rates, a
            life table or an exported continuous model are cut into steps of this length.
        uneven: Whether the table's ages are meant to be unevenly spaced.
        sheet: A workbook's sheet or an object of an R or MATLAB file, by name or by number from 1.
        cells: Where the table is: a range such as "B4:F90", or the number of its header row.
        encoding: The encoding of a text file that is not Unicode, such as "cp1250".
        decimal: The decimal mark, "." or ",", where the numbers can be read in two ways.

    Returns:
        The model. Its `notes` say how the table was understood.

    Raises:
        InputError: If the file cannot be read, can be read in two ways, or holds several
            populations, or if its numbers are not those of a Markov chain. The message names the
            place.

    Examples:
        >>> import pathlib, mcwr
        >>> _ = pathlib.Path("p.csv").write_text("age,HU,HD,UH,UD\n70,.1,.1,.2,.3\n71,.2,.1,.1,.4")
        >>> model = mcwr.read_transitions("p.csv", last_age="open")
        >>> model.states, model.P[0, 0].round(2).tolist()
        (('H', 'U'), [0.8, 0.1, 0.1])
    """
    options = Options(
        where=where or {}, columns=columns or {}, ages=ages, last_age=last_age,
        absorbing=checks.names("absorbing", absorbing), layout=layout, orientation=orientation,
        rates=rates, per=per, step=step, uneven=uneven, sheet=sheet, cells=cells, encoding=encoding,
        decimal=decimal, time=time,
    )  # fmt: skip
    return read_populations(source, options)[0].model


@dataclass(frozen=True)
class Population:
    """One population's model, with its values of the `by` columns and its rows if it has any."""

    model: Model
    labels: Mapping[str, str] = field(default_factory=dict)
    table: Table | None = None
    logits: Estimate | None = None

    @classmethod
    def of_fit(cls, chosen: Chosen, options: Options) -> "Population":
        """The model of a fit, in the time that `options` ask for."""
        estimate = chosen.estimate(options)
        found = cls(estimate.model, chosen.labels, logits=estimate)
        if options.time != "discrete" or not is_continuous(chosen.fit):
            return found.in_time(options.time)
        model = in_steps(found.model, options.step, options.last_age)
        return cls(
            with_notes(model, "The covariance of the rates is used only in continuous time."),
            chosen.labels,
        )

    def in_time(self, time: str | None) -> "Population":
        """The same in this `time`, without logits that would give models in steps."""
        model = in_time(self.model, time)
        if model is self.model:
            return self
        if self.logits is not None and covariance_of(self.logits) is not None:
            model = with_notes(model, "The covariance of the logits is used only in steps.")
        return replace(self, model=model, logits=None)


@dataclass(frozen=True)
class Imach:
    """A file of IMaCh's, which is not a plain table."""

    path: Path
    text: str


@dataclass(frozen=True)
class SavedFit:
    """The fit in a file."""

    path: Path
    fit: "Fit"


Opened = Table | Imach | SavedFit


def open_source(source: Source, options: Options) -> Opened:
    """What a file holds, for any number of calls of `read_populations`."""
    if frames.is_frame(source):
        return read_table(source, options)
    path = files.as_path(source)
    data = files.read_bytes(path)
    if fit_json.is_saved_fit(data):
        return SavedFit(path, fit_json.fit_in(data, path.name))
    head = data[:20_000].replace(b"\0", b"").decode("latin-1").replace("\r", "\n")
    if imach.is_parameter_file(head) or imach.is_probability_file(head):
        return Imach(path, files.decode(data, path.name, options.encoding)[0])
    people = imach_data.data_table(data, path, options)
    if people is not None and imach_data.by_waves(people) is not None:
        raise InputError(f"{path.name} is a data file in IMaCh's layout. {_PANEL_ADVICE}")
    return parse_table(data, path, options)


def _from_imach(file: Imach, options: Options) -> Population:
    if options.by:
        raise InputError(f"An IMaCh file has no columns for {option('by')}. Leave it out.")
    unused, reason = "sheet cells decimal layout rates orientation", f"{file.path.name} is IMaCh's"
    warn_unused(options, unused, reason)
    if imach.is_parameter_file(file.text):
        warn_unused(options, "columns per step uneven absorbing", reason)
        logits = imach.logits_from(file.text, file.path.name, options)
        return Population(logits.model, logits=logits)
    step, step_source = imach.probability_step(file.path, options)
    table = select(imach.probability_table(file.text, file.path, options), options.where)
    yearly = _transitions(table, "wide", imach.yearly_options(options))
    return Population(imach.at_every_step(yearly, file.path.name, step, step_source, options))


def read_populations(
    source: Source | Opened,
    options: Options,
    causes: Mapping[str, AgeValues] | None = None,
    within: Mapping[str, object] | None = None,
) -> list[Population]:
    """The models in any file of transitions or mortality, one for each value of `options.by`.

    Args:
        causes: The shares of causes of death, for a life table.
        within: A population, which narrows the table only where it has such columns.
    """
    table = source if isinstance(source, Opened) else open_source(source, options)
    if causes is not None and (not isinstance(table, Table) or model_csv.is_export(table)):
        warn("causes is not used, because the model's file is no life table. Leave it out.")
    if isinstance(table, SavedFit):
        chosen = saved_populations(table.fit, table.path.name, options, within or {})
        return [Population.of_fit(each, options) for each in chosen]
    warn_unused(options, "at", "the model is no fit, and has no covariates")
    if isinstance(table, Imach):
        return [_from_imach(table, options).in_time(options.time)]
    table, build = _reader(as_chosen(table, within or {}), options, causes)
    parts = split_by(select(table, shared_choice(table, options.where, within or {})), options.by)
    populations, blank = [], []
    for labels, rows in parts:
        try:
            populations.append(Population(build(rows), labels, rows).in_time(options.time))
        except InputError as error:
            if not labels:
                raise
            blank.append(describe(labels))
            if not isinstance(error, NoDataError) or len(blank) == len(parts):
                raise InputError(f"For {describe(labels)}: {error}") from None
    if blank:
        warn(f"{table.name} has no numbers for {quoted(blank, 6)}, which are left out.")
    return populations


def describe(labels: Mapping[str, str]) -> str:
    """A population in words."""
    return ", ".join(f"{name}={value}" for name, value in labels.items())


def _reader(
    table: Table, options: Options, causes: Mapping[str, AgeValues] | None
) -> tuple[Table, Callable[[Table], Model]]:
    """The table with its populations in rows, and what makes a model of one of them."""
    if model_csv.is_export(table):
        unused = "columns layout rates per uneven ages orientation absorbing"
        warn_unused(options, unused, f"{table.name} is an exported model, which is read whole")
        return table, lambda rows: _exported(rows, options)
    if options.layout is not None:
        layout = checks.choice("layout", options.layout, LAYOUTS)
    elif (found := layouts.detect(table, options)) is not None:
        layout = found
    elif is_life_table(table, options):
        layout = "life-table"
    else:
        raise InputError(
            f"{table.name} is in no layout that is recognised. Its columns are "
            f"{quoted(table.names)}.\nTransitions need columns such as HH, HU (wide) or from, to, "
            "p (long); a life table needs qx, mx, lx, or deaths and exposure. Name them with "
            f"{option('columns')}, as in 'H->U=onset', 'from=origin' or 'mx=Total'.\n"
            + _PANEL_ADVICE
        )
    if layout != "life-table":
        if causes is not None:
            raise InputError(f"causes is for a life table, and {table.name} holds transitions.")
        return table, lambda rows: _transitions(rows, layout, options)
    warn_unused(options, "rates orientation absorbing", f"{table.name} is a life table")
    whole = unstacked(table, options)
    return whole, lambda rows: _life_table(rows, options, causes, whole)


def _uncut(options: Options) -> Options:
    """The options that read, in continuous time, a table that is to be cut into steps."""
    rule = "truncate" if options.last_age == "drop" else options.last_age
    return replace(options, step=None, time="continuous", last_age=rule)


def _life_table(
    table: Table, options: Options, causes: Mapping[str, AgeValues] | None, whole: Table
) -> Model:
    step = as_months(chosen_step(options))
    if step is not None and not life_tables.is_in_steps_of(step, table, options):
        model = life_tables.life_table_from(table, _uncut(options), causes, whole)
        return in_steps(model, step, options.last_age)
    return life_tables.life_table_from(table, options, causes, whole)


def _exported(table: Table, options: Options) -> Model:
    if options.time == "discrete" and model_csv.is_continuous(table):
        return in_steps(model_csv.model_from_export(table, None), options.step, options.last_age)
    warn_unused(options, "step", f"{table.name} is an exported model, which is read whole")
    return model_csv.model_from_export(table, options.last_age)


def _transitions(table: Table, layout: str, options: Options) -> Model:
    if options.rates is not False and chosen_step(options) is not None:
        whole = _uncut(options)
        entries = layouts.read_entries(table, layout, whole)
        # Where the ages give no interval to cut, the step is the length of the only one.
        spans = entries.steps is not None and (len(entries.steps.widths) or entries.steps.open)
        if spans and (options.rates or is_headed_as_rates(entries)):
            return in_steps(assemble(entries, whole), options.step, options.last_age)
    model = assemble(layouts.read_entries(table, layout, options), options)
    if options.per is not None or options.rates:  # Otherwise the sums of the rows prove the scale.
        warn_of_scale(model, table.name, options.per or 1)
    return model
