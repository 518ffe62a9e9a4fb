"""The statistics of simulated lives, and the lives themselves."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ....inputs.output.tables import table_format, write_chunks
from ....inputs.output.writing import is_standard_stream
from ....inputs.studies.study import Study
from ....model.arrays.durations import with_durations
from ....model.chain import Model
from ....model.populations.mixture import Mixture, each_model
from ....model.rewards.algebra import Reward
from ....model.rewards.populations import for_population
from ....model.support.errors import InputError
from ..declaration import Analysis, Console
from ..options import (
    Lives,
    Option,
    Seed,
    Threads,
    cohort,
)
from ..registry import register

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from .... import microsim


@register
class Simulate(Analysis["microsim.Cohort"]):
    """Statistics of simulated lives, with their Monte Carlo errors; or one row a person."""

    command = "simulate"
    heading = "Simulation"
    extras = ("workers",)

    lives: Annotated[
        Path | None,
        Option("--lives", "Write a row for each person; - for standard output.", "FILE"),
    ] = None
    histories: Annotated[
        Path | None,
        Option("--histories", "Write each person's states by age, or their events.", "FILE"),
    ] = None
    n: Lives = 1_000_000
    seed: Seed = None
    threads: Threads = None
    executor: "Executor | None" = None

    def _arguments(self, study: Study) -> dict[str, Any]:
        return {"n": self.n, "seed": self.seed, "threads": self.threads, **cohort(study)}

    def compute(self, study: Study) -> "microsim.Cohort":
        from .... import microsim

        return microsim.simulate(
            study.model, study.measures, executor=self.executor, **self._arguments(study)
        )

    def run(self, console: Console) -> None:
        files = [path for path in (self.lives, self.histories) if path is not None]
        targets = [path.resolve() for path in (*files, console.output_path) if path is not None]
        if len(set(targets)) < len(targets):
            raise InputError("--lives, --histories and -o name the same file. Give each its own.")
        studies = [console.study("Writing lives")] if files else console.studies()
        for path in files:
            table_format(path, streamed=True)
        console.require_outputs(studies, *files)
        for path in files:
            self._write(studies[0], path)
            console.note(f"Wrote {self.n:,} lives to {path}, with seed {self.seed}")
        if any(map(is_standard_stream, files)) and console.output_path is None:
            return
        with console.executor() as executor:
            console.present(replace(self, executor=executor), studies)

    def _write(self, study: Study, path: Path) -> None:
        from .... import microsim

        if path is self.lives:
            frames = microsim.stream_lives(study.model, study.measures, **self._arguments(study))
        else:
            # These must be the people whose totals --lives writes.
            model = _remembering(study.model, list(study.measures.values()))
            frames = microsim.stream_histories(model, **self._arguments(study))
        write_chunks(frames, path)


def _remembering(model: Model, rewards: list[Reward]) -> Model:
    """With the durations that the rewards need, in each population of a mixture its own."""
    if type(model) is not Mixture:
        return each_model(model, lambda chain: with_durations(chain, rewards))
    populations = {
        label: _remembering(each, [for_population(reward, label) for reward in rewards])
        for label, each in model.populations.items()
    }
    return Mixture(populations, model.shares, model.starts, model.notes)
