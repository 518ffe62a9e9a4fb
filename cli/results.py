"""The options that describe a file of analytic results from elsewhere."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd

from ..inputs.formats.results import results_of, results_table
from ..inputs.options import FILE_OPTIONS, Options, flagged
from ..inputs.studies.study import Study
from ..inputs.tables.populations import leftovers
from ..model.support.errors import InputError
from ..reports.analyses.options import Option
from .parsing import Text, Texts, assignments, file_options
from .source import Source
from .streams import input_file


@dataclass(frozen=True)
class Results:
    """The results, if there are any. `options` are arguments of `compare.check`."""

    path: Path | None
    reading: Options
    options: dict[str, Any]

    def read(self, source: Source, study: Study) -> pd.DataFrame:
        """The results of the population that --where and --by choose."""
        assert self.path is not None
        with flagged("--results-option", FILE_OPTIONS):
            table = results_table(self.path, self.reading)
            frame = results_of(table, self.reading, {**source.options.where, **study.population})
            if left := leftovers(table, source.options.where, source.populations):
                frame.attrs["unread"] = (left,)
            return frame


def _option(flag: str, metavar: str, help: str) -> Option:
    return Option(flag, help, metavar, heading="Results computed elsewhere")


def results(
    results: Annotated[
        Path | None, _option("--results", "FILE", "Check these statistics, d(h,u) or cohort trace.")
    ] = None,
    results_name: Annotated[
        Texts,
        _option("--results-name", "THEIRS=OURS", "What a heading or label means; X= leaves X out."),
    ] = None,
    results_option: Annotated[
        Texts, _option("--results-option", "NAME=VALUE", "Its sheet, cells, encoding or decimal.")
    ] = None,
    tolerance: Annotated[
        Text, _option("--tolerance", "SIZE", "As in 0.01 or 0.1%; by default the printed digits.")
    ] = None,
    input_decimals: Annotated[
        Text, _option("--input-decimals", "N", "To which the model's inputs are rounded, or exact.")
    ] = None,
) -> Results:
    """Gather the options."""
    if results is None and (results_name or results_option or tolerance or input_decimals):
        raise InputError(
            "--results-name, --results-option, --tolerance and --input-decimals are for a file of "
            "results. Name it with --results."
        )
    reading = file_options("--results-option", results_option, FILE_OPTIONS)
    options = {
        "names": assignments("--results-name", results_name) or None,
        "tolerance": tolerance,
        "input_decimals": int(input_decimals)
        if input_decimals and input_decimals.isdecimal()
        else input_decimals,
    }
    path = None if results is None else Path(input_file(str(results)))
    return Results(path, Options(**reading), {k: v for k, v in options.items() if v is not None})
