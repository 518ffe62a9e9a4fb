"""Commands that simulate. Each loads numba only once it is run."""

from pathlib import Path
from typing import Annotated, Any

from ...inputs.output.writing import (
    is_standard_stream,
    require_writable,
    table_format,
    write_chunks,
)
from ...model.result import as_text
from ...model.support.errors import InputError
from ..options import (
    Alpha,
    Figure,
    Pair,
    Seed,
    Simulation,
    Source,
    Text,
    Threads,
    listed,
    option,
    parse_count,
    parse_number,
    seeded,
)
from ..output import Output, draw, exit_status, files_of, for_each
from ..outside import Outside
from ..streams import note
from ..workers import Workers
from .exact import cohort


def simulate(
    source: Source,
    output: Output,
    simulation: Simulation,
    workers: Workers,
    lives: Annotated[
        Path | None,
        option(
            "--lives", metavar="FILE", help="Write a row for each person; - for standard output."
        ),
    ] = None,
    histories: Annotated[
        Path | None,
        option("--histories", metavar="FILE", help="Write each person's states by age."),
    ] = None,
) -> None:
    """Statistics of simulated lives, with their Monte Carlo errors; or one row a person."""
    from ... import microsim

    run = simulation.arguments()
    files = [path for path in (lives, histories) if path is not None]
    targets = [path.resolve() for path in (*files, output.path) if path is not None]
    if len(set(targets)) < len(targets):
        raise InputError("--lives, --histories and -o name the same file. Give each its own.")
    studies = output.ready([source.study("Writing lives")] if files else source.studies())
    for path in files:
        table_format(path, streamed=True)
        require_writable(path, inputs=files_of(studies))
    first = studies[0]
    for path in files:
        if path is lives:
            frames = microsim.stream_lives(first.model, first.measures, **run, **cohort(first))
        else:
            frames = microsim.stream_histories(first.model, **run, **cohort(first))
        write_chunks(frames, path)
        note(f"Wrote {run['n']:,} lives to {path}, with seed {run['seed']}")
    if any(map(is_standard_stream, files)) and output.path is None:
        return
    with workers.executor() as executor:
        run["executor"] = executor
        results = for_each(
            studies, lambda s: microsim.simulate(s.model, s.measures, **run, **cohort(s))
        )
    output.show(studies, results)


def validate(
    source: Source,
    output: Output,
    outside: Outside,
    simulation: Simulation,
    workers: Workers,
    alpha: Alpha = 0.01,
    pair: Pair = None,
    every_state: Annotated[
        bool, option("--every-state", help="Also start from each state.")
    ] = False,
    at_ages: Annotated[
        Text, option("--at-ages", metavar="AGES", help="Also start from these ages, as in 70,90.")
    ] = None,
    components: Annotated[
        bool, option("--components", help="Also test the variance by trajectory and by group.")
    ] = False,
) -> None:
    """Exact against simulated values. Exit status: 0 pass, 1 fail, 3 inconclusive."""
    from ... import compare
    from ...compare.inference.expected import AMONG, BETWEEN

    lives = outside.read(source)
    studies = source.studies() if lives is None else [source.study("--lives")]
    output.ready(studies, lives=outside.path)
    if lives is not None and (every_state or at_ages or components or workers.scheduler):
        raise InputError(
            "--every-state, --at-ages, --components and --scheduler are for mcwr's own simulator. "
            "Leave them out when auditing --lives."
        )
    # The populations share alpha, since they share one exit status.
    test: dict[str, Any] = {"alpha": alpha / len(studies) if alpha < 1 else alpha}
    test["pair"] = listed(pair) or None
    if lives is not None:
        test |= {"columns": outside.columns, "states": outside.states}
        results = for_each(
            studies, lambda s: compare.audit(s.model, s.measures, lives, **test, **cohort(s))
        )
    else:
        test |= simulation.arguments()
        test |= {
            "components": components,
            "every_state": every_state,
            "at_ages": [parse_number("--at-ages", a) for a in listed(at_ages)],
        }
        with workers.executor() as executor:
            test["executor"] = executor
            results = for_each(
                studies, lambda s: compare.validate(s.model, s.measures, **test, **cohort(s))
            )
    output.show(studies, results)
    if components and not any(
        r.to_frame()["statistic"].isin([AMONG, BETWEEN]).any() for r in results
    ):
        note("Note: --components adds no test. Rewards are fixed, and everyone starts alike.")
    raise SystemExit(exit_status([result.verdict for result in results]))


def convergence(
    source: Source,
    output: Output,
    sizes: Annotated[
        str, option("--sizes", metavar="NS", help="The numbers of lives.")
    ] = "1e2,1e3,1e4,1e5",
    replicates: Annotated[int, option("--replicates", help="Independent runs of each.")] = 100,
    statistic: Annotated[
        str, option("--statistic", metavar="NAME", help="mean or variance.")
    ] = "mean",
    precision: Annotated[
        float | None, option("--precision", help="Also give the n for an error this small.")
    ] = None,
    seed: Seed = None,
    threads: Threads = None,
    figure: Figure = None,
) -> None:
    """How the simulator's error falls with the number of lives."""
    from ... import compare

    studies = output.ready(source.studies(), figure)
    run = seeded(seed, threads)
    run |= {"replicates": replicates, "statistic": statistic}
    run["sizes"] = [parse_count("--sizes", size) for size in listed(sizes)]
    results = for_each(
        studies, lambda s: compare.convergence(s.model, s.measures, **run, **cohort(s))
    )
    output.show(studies, results)
    draw(figure, "convergence", studies, results)
    if precision is None:
        return
    for study in studies:
        needed = compare.lives_needed(
            study.model, study.measures, precision=precision, statistic=statistic, **cohort(study)
        )
        heading = f"\n{study.title}: lives for an error under {precision:g}, 95 times in 100"
        say = note if output.fills_standard_output else print
        say(f"{heading}\n{as_text(needed.reset_index(), None)}")


def methods(
    source: Source,
    output: Output,
    simulation: Simulation,
    figure: Figure = None,
) -> None:
    """The same population by Sullivan's method, the three papers' methods and simulation."""
    from ... import compare

    studies, run = output.ready(source.studies(), figure), simulation.arguments()
    results = for_each(
        studies,
        lambda s: compare.methods(
            s.model,
            s.measures,
            healthy=s.healthy,
            prevalence=s.observed_prevalence,
            **run,
            **cohort(s),
        ),
    )
    output.show(studies, results)
    draw(figure, "methods", studies, results)
