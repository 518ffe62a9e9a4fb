"""Commands that write files: the demo, reports, example studies and exported models."""

from pathlib import Path
from typing import Annotated

import typer

from ..inputs import examples
from ..inputs.export import write_model
from ..model.errors import InputError
from .arguments import (
    Alpha,
    Lives,
    Seed,
    Source,
    Texts,
    Threads,
    listed,
    option,
    parse_lives,
)
from .exact import Against, AgainstWhere, second_population
from .output import exit_status, files_of, note
from .outside import Outside


def demo(
    n: Lives = "1e7",
    seed: Annotated[int, option("--seed", help="The seed.")] = 2024,
    threads: Threads = None,
    folder: Annotated[
        Path, option("-o", "--output", metavar="FOLDER", help="Where the picture and report go.")
    ] = Path(),
) -> None:
    """Check ten million simulated lives against exact values, draw them and write a report."""
    from .. import analytic, compare, microsim, reports

    study, lives = examples.study("italy-adl"), parse_lives(n)
    model, measures = study.model, study.measures
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another."
        ) from None
    print("Years in good and poor health (ADL) of Italian women, after Riffe and others (2024)")
    result = compare.validate(
        model, measures, n=lives, start=study.start, seed=seed, threads=threads
    )
    print(result._text(None, notes=False), end="\n\n", flush=True)

    exact = analytic.joint(model, measures, start=study.start)
    found = microsim.simulate(
        model, measures, n=lives, start=study.start, seed=seed, threads=threads
    )
    picture, page = folder / "mcwr-demo.png", folder / "mcwr-demo.html"
    reports.save_figure(reports.figures.agreement(exact, found), picture)
    print(f"Picture of d(h,u), exact beside simulated: {picture}", flush=True)
    reports.report(study, page, n=lives, seed=seed, threads=threads, validation=result)
    print(f"Report, to open in a browser: {page}")
    raise SystemExit(exit_status([result.verdict]))


def report(
    source: Source,
    outside: Outside,
    path: Annotated[
        Path, option("-o", "--output", metavar="FILE", help="The page to write.")
    ] = Path("report.html"),
    n: Lives = "1e6",
    seed: Seed = None,
    alpha: Alpha = 0.01,
    save: Annotated[
        Path | None, option("--save", metavar="FOLDER", help="Also save its tables and figures.")
    ] = None,
    figure_format: Annotated[
        Texts, option("--figure-format", metavar="KIND", help="svg (the default), pdf or png.")
    ] = None,
    against: Against = None,
    against_where: AgainstWhere = None,
    threads: Threads = None,
) -> None:
    """One page with the verdict, the findings and the figures. Exit status as for validate."""
    from .. import reports

    studies = source.studies()
    for text in studies[0].model.notes:
        note(f"Note: {text}")
    written = reports.report(
        studies, path, n=parse_lives(n), seed=seed, alpha=alpha, threads=threads, save=save,
        figure_formats=listed(figure_format) or ("svg",),
        against=second_population(source, against, against_where),
        lives=outside.lives, lives_columns=outside.columns, lives_states=outside.states,
        inputs=files_of(studies, outside.path),
    )  # fmt: skip
    print("\n".join(written.findings))
    note(f"Wrote {written.path}")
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
    from ..inputs.scaffold import write_example

    paths = write_example(example, folder)
    print("\n".join(map(str, paths)))
    note(f"Run it with: mcwr summary {paths[0]}")


def export(
    source: Source,
    path: Annotated[Path, option("-o", "--output", metavar="FILE", help="The table to write.")],
) -> None:
    """Write the model as a tidy table that reads back unchanged."""
    study = source.study("export")
    write_model(study.model, path, inputs=study.files)
    note("".join(f"Note: {text}\n" for text in study.model.notes) + f"Wrote {path}")
