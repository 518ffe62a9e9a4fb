"""Commands that write files: the demo, reports, example studies and exported models."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from ...inputs.bundled import examples
from ...inputs.output.model_csv import write_model
from ...inputs.output.writing import is_standard_stream, make_folder, require_writable
from ...model.result import text_of
from ..options import (
    Alpha,
    Lives,
    Pooled,
    Seed,
    Source,
    Texts,
    Threads,
    listed,
    option,
    parse_lives,
)
from ..output import exit_status, files_of, wrote
from ..outside import Outside
from ..streams import note
from .exact import Against, AgainstWhere, second_population


def demo(
    n: Lives = "1e7",
    seed: Annotated[int, option("--seed", help="The seed.")] = 2024,
    threads: Threads = None,
    folder: Annotated[
        Path, option("-o", "--output", metavar="FOLDER", help="Where the picture and report go.")
    ] = Path(),
) -> None:
    """Check ten million simulated lives against exact values, draw them and write a report."""
    from ... import analytic, compare, microsim, reports

    study, lives = examples.study("italy-adl"), parse_lives(n)
    model, measures = study.model, study.measures
    folder = make_folder(folder, "-o")
    picture, page = folder / "mcwr-demo.png", folder / "mcwr-demo.html"
    for path in (picture, page):
        require_writable(path)
    print("Years in good and poor health (ADL) of Italian women, after Riffe and others (2024)")
    result = compare.validate(
        model, measures, n=lives, start=study.start, seed=seed, threads=threads
    )
    print(text_of(result), end="\n\n", flush=True)

    exact = analytic.joint(model, measures, start=study.start)
    found = microsim.simulate(
        model, measures, n=lives, start=study.start, seed=seed, threads=threads
    )
    reports.save_figure(reports.figures.agreement(exact, found), picture)
    print(f"Picture of d(h,u), exact beside simulated: {picture}", flush=True)
    reports.report(study, page, n=lives, seed=seed, threads=threads, validation=result)
    print(f"Report, to open in a browser: {page}")
    raise SystemExit(exit_status([result.verdict]))


@dataclass(frozen=True)
class Saving:
    """The files that a report saves beside its page."""

    save: Annotated[
        Path | None, option("--save", metavar="FOLDER", help="Also save its tables and figures.")
    ] = None
    figure_format: Annotated[
        Texts, option("--figure-format", metavar="KIND", help="svg (the default), pdf or png.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        if self.save is None:
            return {}
        return {"save": self.save, "figure_formats": listed(self.figure_format) or ("svg",)}


def report(
    source: Source,
    outside: Outside,
    saving: Saving,
    path: Annotated[
        Path, option("-o", "--output", metavar="FILE", help="The HTML page to write.")
    ] = Path("report.html"),
    n: Lives = "1e6",
    seed: Seed = None,
    alpha: Alpha = 0.01,
    pooled: Pooled = None,
    against: Against = None,
    against_where: AgainstWhere = None,
    threads: Threads = None,
) -> None:
    """One page with the verdict, the findings and the figures. Exit status as for validate."""
    from ... import reports

    studies = source.studies(pooled)
    for text in studies[0].model.notes:
        note(f"Note: {text}")
    written = reports.report(
        studies, path, n=parse_lives(n), seed=seed, alpha=alpha, threads=threads,
        against=second_population(source, against, against_where),
        lives=outside.read(source), lives_columns=outside.columns, lives_states=outside.states,
        inputs=files_of(studies, outside.path), **saving.arguments(),
    )  # fmt: skip
    (note if is_standard_stream(path) else print)("\n".join(written.findings))
    note(*wrote(written.path))
    raise SystemExit(exit_status([written.verdict]))


def init(
    example: Annotated[
        str, typer.Argument(metavar="EXAMPLE", help=f"One of {', '.join(examples.NAMES)}.")
    ],
    folder: Annotated[
        Path, option("-o", "--output", metavar="FOLDER", help="Where its files go.")
    ] = Path(),
) -> None:
    """Write an example as a commented study file with its data, ready to edit."""
    from ...inputs.bundled.scaffold import write_example

    examples.study(example)  # An unknown name must leave no folder behind.
    paths = write_example(example, make_folder(folder, "-o"))
    print("\n".join(map(str, paths)))
    note(f"Run it with: mcwr summary {paths[0]}")


def export(
    source: Source,
    path: Annotated[Path, option("-o", "--output", metavar="FILE", help="The table to write.")],
) -> None:
    """Write the model as a tidy table that reads back unchanged."""
    study = source.study("export")
    write_model(study.model, path, inputs=study.files)
    note(*(f"Note: {text}" for text in study.model.notes), *wrote(path))
