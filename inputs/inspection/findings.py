"""What the readers make of a file, as far as they get."""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal, TypeVar

from ...model.panel import Panel
from ...model.support import checks
from ...model.support.errors import InputError, quoted
from ..formats.fits import levels_of
from ..formats.life_table_columns import is_life_table, unstacked
from ..formats.models import Imach, SavedFit, describe, open_source, read_populations
from ..formats.panels import imach_data, wide
from ..formats.panels.roles import USUAL
from ..formats.transitions import layouts
from ..mixing import each_population
from ..options import LAYOUTS, Options
from ..output import model_csv
from ..source import load
from ..tables import files
from ..tables.ages import find_age
from ..tables.populations import select
from ..tables.reading import read_table
from ..tables.shapes.ranges import parse_range
from ..tables.table import Table
from . import roles
from .grid import Grid, as_lines, grid_of

_T = TypeVar("_T")
Use = Literal["model", "panel", "prevalence", "lives", "results"]
# A line of the error for several populations: a column, and its labels in quotes.
_CHOICE = re.compile(r"""^  (.+?): (('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*").*)$""", re.M)


@dataclass
class Findings:
    """All that is known of a file. Whatever a reader did not reach stays empty.

    Attributes:
        table: The columns as the reader took them, which `roles` refers to.
        header: The lines of the header.
        skipped: The lines of titles, comments and notes.
        populations: Each column that tells populations apart, with its labels in words.
        example: The population that was read, where the options choose none.
        uses: What the file can serve as.
        obstacles: For other uses, the reader's error.
    """

    kind: str = ""
    grid: Grid | None = None
    table: Table | None = None
    header: list[int] = field(default_factory=list)
    skipped: set[int] = field(default_factory=set)
    roles: Mapping[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    populations: dict[str, str] = field(default_factory=dict)
    example: dict[str, str] = field(default_factory=dict)
    uses: list[Use] = field(default_factory=list)
    obstacles: dict[Use, str] = field(default_factory=dict)

    def attempt(self, use: Use, read: Callable[[], _T]) -> _T | None:
        """What `read` gives, or None once its error is kept."""
        try:
            return read()
        except InputError as error:
            self.obstacles[use] = str(error)
            return None

    def show(self, table: Table, options: Options) -> None:
        """Take `table` as the file's, and note which lines of the grid it left aside."""
        self.table, self.skipped = table, {line for line, _ in table.skipped}
        if self.grid is not None and any(map(any, table.headers)):
            above = self.grid.rows.lines[self.grid.rows.lines < table.lines.min()].tolist()
            top = 1 if options.cells is None else parse_range(options.cells).top
            self.header = [line for line in above if line >= top and line not in self.skipped]


def inspect(source: str, options: Options, panel: Callable[[], Panel]) -> Findings:
    """Read `source` as the commands would. `panel` reads it as interviews."""
    path, found = files.as_path(source), Findings()
    if not files.on_disk(path).exists() or path.is_dir():
        load(source, options)  # It refuses a name that is no example's.
        found.kind = "a bundled example"
    elif not files.on_disk(path).is_file():
        raise InputError(f"{source} can be read only once. Pipe it into `mcwr inspect -`.")
    elif path.suffix.lower() == ".toml":
        found.kind = "a study file"
    if found.kind:
        _run(found, source, options)
        return found
    found.grid = grid_of(path, options)
    opened = found.attempt("model", lambda: open_source(path, options))
    if isinstance(opened, SavedFit):
        found.kind, found.grid = "a saved fit", None
        found.notes += repr(opened.fit).splitlines()
        levels = levels_of(opened.fit).items()
        found.populations = {name: quoted(labels, 12) for name, labels in levels if labels}
        _run(found, source, options)
    elif isinstance(opened, Imach):
        found.kind = "a file of IMaCh's"
        found.grid = Grid(found.grid.facts, as_lines(opened.text))
        _run(found, source, options)
    elif opened is None or _names_a_panel(options):
        _as_people(found, path, options, panel)
    else:
        found.show(opened, options)
        layout = found.attempt("model", lambda: _layout(opened, options))
        if layout is not None or found.obstacles:
            _as_model(found, source, opened, layout, options)
            # A column called "value" may be a life table's, and may as well be a prevalence.
            if layout == "life-table" and not found.roles and not found.uses:
                found.kind = ""
                _as_prevalence(found, opened, options)
        else:
            found.attempt("model", lambda: read_populations(opened, options))
            if _has_people(opened, options) or not _has_ages(opened, options):
                _as_people(found, path, options, panel)
            else:
                _as_prevalence(found, opened, options)
    return found


def _layout(table: Table, options: Options) -> str | None:
    if model_csv.is_export(table):
        return "export"
    if options.layout is not None:
        return checks.choice("layout", options.layout, LAYOUTS)
    layout = layouts.detect(table, options)
    return layout or ("life-table" if is_life_table(table, options) else None)


def _names_a_panel(options: Options) -> bool:
    """Whether `columns` has a role or a pattern that no other reader takes."""
    own = USUAL.keys() - {"age", "state"}
    return any(role in own or wide.WAVE in name for role, name in options.columns.items())


def _has_people(table: Table, options: Options) -> bool:
    with suppress(InputError):  # Two columns have the name.
        return _names_a_panel(options) or table.find(*USUAL["person"]) is not None
    return True


def _has_ages(table: Table, options: Options) -> bool:
    with suppress(InputError):  # The reader of prevalences will say what is wrong with them.
        return find_age(table, options) is not None and wide.state_pattern(table, {}) is None
    return True


def _run(found: Findings, source: str, options: Options) -> None:
    """Load the studies, as every command does."""
    studies = found.attempt("model", lambda: load(source, options))
    if studies is None:
        return
    first = studies[0]
    found.uses.append("model")
    found.notes += [*first.model.notes, repr(first.model), f"Measures: {quoted(first.measures)}."]
    if first.scenarios:
        found.notes.append(f"Scenarios: {quoted(first.scenarios)}.")
    if len(first.files) > 1:
        found.notes.append(f"Files read: {quoted(path.name for path in first.files)}.")
    if first.population:
        labels = quoted((describe(study.population) for study in studies), 12)
        found.populations = {f"{len(studies):,} are run": labels}


def _first_population(
    found: Findings, use: Use, options: Options, read: Callable[..., _T]
) -> _T | None:
    """What `read` gives under the options, with the first label of each column that it asks for."""
    while True:
        chosen = replace(options, where={**options.where, **found.example})
        found.obstacles.pop(use, None)
        result = found.attempt(use, partial(read, chosen))
        error = found.obstacles.get(use, "")
        choices = _CHOICE.findall(error) if "holds several populations" in error else []
        if not choices or choices[0][0] in chosen.where:
            return result
        found.populations = {name: labels for name, labels, _ in choices} | found.populations
        found.example[choices[0][0]] = ast.literal_eval(choices[0][2])


def _as_model(
    found: Findings, source: str, table: Table, layout: str | None, options: Options
) -> None:
    kinds = {"life-table": "a life table", "export": "an exported model", None: ""}
    found.kind = kinds.get(layout, f"transitions in the {layout} layout")
    each = each_population(options)
    populations = _first_population(found, "model", each, partial(read_populations, table))
    first = populations[0] if populations else None
    options = replace(options, where={**options.where, **found.example})
    if first is not None:
        _run(found, source, options)
    with suppress(InputError):  # Its error is the obstacle, which is known by now.
        found.table = rows = unstacked(table, options) if layout == "life-table" else table
        rows = (first and first.table) or select(rows, options.where)
        if layout == "life-table":
            found.roles = roles.of_life_table(rows, options, first.model if first else None)
        elif layout == "export":
            found.roles = dict.fromkeys(range(len(table.columns)), "exported")
        elif layout is not None:
            found.roles = roles.of_transitions(rows, layout, options)
    named = {"prevalence": options.prevalence, "sample size": options.sample_size}
    _add_roles(found, [(role, name) for role, name in named.items() if isinstance(name, str)])
    _add_populations(found, options)


def _add_roles(found: Findings, named: Sequence[tuple[str, str]]) -> None:
    for role, name in named:
        with suppress(InputError):  # It names no column of this table.
            if found.table is not None:
                found.roles = {found.table.column(name): role, **found.roles}


def _add_populations(found: Findings, options: Options) -> None:
    names = [*options.where, *options.by, *found.populations]
    _add_roles(found, [("population", name) for name in names])


def _as_prevalence(found: Findings, table: Table, options: Options) -> None:
    def read(chosen: Options) -> tuple[roles.Roles, str]:
        return roles.of_prevalence(select(table, chosen.where), chosen)

    shares = _first_population(found, "prevalence", options, read)
    if "column=" in found.obstacles.get("prevalence", ""):
        found.obstacles["prevalence"] += "\nTo inspect, give the column with --prevalence."
    if shares is not None:
        found.kind = "shares by age, such as a prevalence"
        found.table, found.roles = table, shares[0]
        found.notes += [shares[1], *table.remarks]
        found.uses.append("prevalence")
        if {"count", "cases"} & {*found.roles.values()}:  # These can be no life table's risks.
            found.kind = "counts by age, for a prevalence"
            del found.obstacles["model"]
    _add_populations(found, options)


def _as_people(found: Findings, path: Path, options: Options, read: Callable[[], Panel]) -> None:
    """Interviews, or else lives or results, whose columns only a model's names explain."""
    try:
        cells = imach_data.data_table(files.read_bytes(path), path, options)
        table = cells or read_table(path, options, "lives")
    except InputError:  # As the model's reader has said.
        return
    imach = cells and imach_data.by_waves(cells)
    if imach or found.table is None:
        found.show(table, options)
    panel = found.attempt("panel", read)
    if imach or panel or _has_people(table, options):
        found.kind = "rows of people"
        found.obstacles.pop("model", None)
    elif not wide.wide_advice(table):
        del found.obstacles["panel"]
    if panel is not None:
        state = panel.columns["state"]
        if not imach and wide.WAVE in state:
            table = wide.by_waves(table, state, options.columns)[0]
        found.kind, found.table = "a panel of interviews", imach or table
        found.roles = roles.of_panel(found.table, panel)
        found.notes += repr(panel).splitlines()
        found.uses.append("panel")
    if not imach:
        found.uses += ["lives"] if "model" not in found.obstacles else ["lives", "results"]
    _add_populations(found, options)
