"""Results to standard output or a file; notes to standard error."""

import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, TypeVar

import pandas as pd

from ..inputs.study import Study
from ..inputs.transitions import describe
from ..inputs.writing import format_table, table_format, write_table
from ..model import checks
from ..model.errors import InputError
from ..model.progress import track
from ..model.result import Result, as_text
from .arguments import option

_R = TypeVar("_R", bound=Result)
_EXIT_STATUS = {"fail": 1, "inconclusive": 3}


def note(text: str) -> None:
    """Print to standard error."""
    print(text, file=sys.stderr)


def files_of(studies: Sequence[Study], *others: Path | None) -> list[Path]:
    """The inputs, which no output may replace."""
    return [path for study in studies for path in study.files] + [p for p in others if p]


def for_each(studies: Sequence[Study], work: Callable[[Study], _R]) -> list[_R]:
    """The result for each population, with its name in any error."""
    results = []
    for study in track(studies, len(studies), "Populations") if len(studies) > 1 else studies:
        try:
            results.append(work(study))
        except InputError as error:
            if len(studies) == 1:
                raise
            raise InputError(f"For {describe(study.population)}: {error}") from None
    return results


def exit_status(verdicts: Sequence[str]) -> int:
    """1 if any verdict is a failure, else 3 if any is inconclusive, else 0."""
    return next((status for verdict, status in _EXIT_STATUS.items() if verdict in verdicts), 0)


@dataclass(frozen=True)
class Output:
    """Where results go, and in what form."""

    format: str
    path: Path | None

    @property
    def on_screen(self) -> bool:
        return self.path is None and self.format == "table"

    def show(
        self,
        studies: Sequence[Study],
        results: Sequence[_R],
        frame: Callable[[_R], pd.DataFrame] | None = None,
        inputs: Sequence[Path | None] = (),
    ) -> None:
        """One result for each study. `frame` takes the place of a result's own tables."""
        _show_notes(results)
        if self.on_screen and frame is None and len(results) == 1:
            print(results[0]._text(None, notes=False))
            return
        frames = [(frame or type(result).to_frame)(result) for result in results]
        table = pd.concat(map(_labelled, studies, frames), ignore_index=True)
        header = [results[0]._title()] * (len(results) == 1)
        header += dict.fromkeys(str(result.conventions) for result in results)
        remarks = [
            f"{describe(study.population)}: {remark}" if study.population else remark
            for study, result in zip(studies, results, strict=True)
            for remark in result._remarks()
        ]
        if self.on_screen:
            print(
                "\n\n".join(["\n".join(header), as_text(table, None), "\n".join(remarks)]).strip()
            )
            return
        if self.path is None:
            sys.stdout.write(format_table(table, self.format))
        else:
            write_table(table, self.path, inputs=files_of(studies, *inputs))
            remarks.append(f"Wrote {self.path}")
        note("\n".join(header + remarks))


def _show_notes(results: Sequence[Result]) -> None:
    """Each kind of note once, however many populations have their own figures in it."""
    kinds: dict[str, list[str]] = {}
    for text in dict.fromkeys(n for result in results for n in result.conventions.notes):
        kinds.setdefault(text.partition(";")[0], []).append(text)
    for texts in kinds.values():
        more = f" {len(texts) - 1} more notes are like it." * (len(texts) > 3)
        note("\n".join(f"Note: {text}{more}" for text in (texts[:1] if more else texts)))


def _labelled(study: Study, frame: pd.DataFrame) -> pd.DataFrame:
    for at, (column, value) in enumerate(study.population.items()):
        frame.insert(at, f"{column} (population)" if column in frame else column, value)
    return frame


def output(
    format: Annotated[
        str | None, option("--format", metavar="FORMAT", help="table (the default), csv or json.")
    ] = None,
    path: Annotated[
        Path | None,
        option("-o", "--output", metavar="FILE", help="Write a .csv, .tsv, .json or .xlsx table."),
    ] = None,
) -> Output:
    """Gather the options, and check them before any work is done."""
    chosen = checks.choice("--format", format or "table", ("table", "csv", "json"))
    if path is not None:
        if not path.absolute().parent.is_dir():
            raise InputError(
                f"Cannot write {path}: there is no folder {path.parent}. Make it first."
            )
        suffix = table_format(path)
        if format in ("csv", "json") and (format == "json") != (suffix == ".json"):
            raise InputError(f"The name {path} decides its format. End it in .{format}.")
    return Output(chosen, path)


def draw(path: Path | None, name: str, studies: Sequence[Study], results: Sequence[Any]) -> None:
    """Save the figure called `name`, if one was asked for."""
    if path is None:
        return
    if len(results) > 1:
        raise InputError("--figure draws one population. Choose it with --where, or use `report`.")
    from .. import reports
    from ..reports.units import reward_units

    study, figure = studies[0], getattr(reports.figures, name)
    if "units" in inspect.signature(figure).parameters:
        figure = partial(figure, units=reward_units(study.model, study.measures, study.units))
    reports.save_figure(figure(results[0]), path, inputs=files_of(studies))
    note(f"Wrote {path}")
