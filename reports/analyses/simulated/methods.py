"""One population by each published method."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ....inputs.studies.study import Study
from ....model.result import (
    shown_tables,
    time_unit,
)
from ....model.rewards.algebra import parts_of
from ....model.rewards.time_terms import Prevalence
from ...page.blocks import Blocks, PageTable, Picture, Section, headed, listed, number
from ...page.case import Case
from ...units import Units
from ..declaration import Analysis, detail
from ..options import (
    Lives,
    Seed,
    Threads,
    cohort,
)
from ..registry import register

if TYPE_CHECKING:
    from .... import compare
    from ...figures.canvas import Panel


@register
class Methods(Analysis["compare.Methods"]):
    """The same population by Sullivan's method, the three papers' methods and simulation."""

    command = "methods"
    heading = "Simulation"

    n: Lives = 1_000_000
    seed: Seed = None
    threads: Threads = None

    def compute(self, study: Study) -> "compare.Methods":
        from .... import compare

        return compare.methods(
            study.model, study.measures, healthy=study.healthy,
            prevalence=study.observed_prevalence, n=self.n, seed=self.seed, threads=self.threads,
            **cohort(study),
        )  # fmt: skip

    def figure(self, result: "compare.Methods", units: Units) -> "list[Panel]":
        from ...figures import plot_comparisons

        return plot_comparisons.methods(result, units)

    @detail(120, "methods side by side")
    def section(self, case: Case) -> Section | None:
        multistate = len(case.problem.model.states) > 1
        study = case.study if multistate else replace(case.study, healthy=None)
        if not _is_about_health(study):
            return None
        found, unit = self.compute(study), time_unit(study.model)
        panels = self.figure(found, {found.measures[0]: unit})
        blocks: Blocks = [
            _introduction(found, study),
            " ".join(found.sentences()),
            *case.new_notes(found),
            Picture("methods", "Means and SDs by each method.", panels),
            *_method_tables(found, unit),
            _convention_table(found),
        ]
        if not multistate:
            return Section("methods", "Methods side by side", blocks)
        blocks.append(_life_table(found))
        return Section("methods", "Methods side by side", blocks, found.sentences()[:2])


def _is_about_health(study: Study) -> bool:
    """Whether the study splits life into healthy and unhealthy time."""
    model, healthy = study.model, study.healthy
    terms = (part.term for reward in study.measures.values() for part in parts_of(reward))
    measured = any(isinstance(term, Prevalence) for term in terms)
    if not (len(model.states) > 1 or measured or study.observed_prevalence is not None):
        return False
    if not healthy:
        return len(model.ages) > 1  # Stages need not be states of health.
    return not set(healthy) >= set(model.states)


def _introduction(found: "compare.Methods", study: Study) -> str:
    first, second, _ = found.measures
    said = f"The same cohort's time is split into “{first}” and “{second}” by five methods. "
    if study.healthy:
        said += f"Here “{first}” is time in {listed(study.healthy)}. "
    if len(study.model.states) > 1:
        said += (
            "The two prevalence methods get the life table and prevalence that the model implies. "
        )
    said += (
        "Prevalence with rewards follows Caswell and Zarulli (2018), incidence with rewards "
        "Caswell and van Daalen (2021), and the joint life table Riffe and others (2024)."
    )
    return said


def _method_tables(found: "compare.Methods", unit: str) -> list[PageTable]:
    frame, (first, second, _) = found.to_frame(), found.measures
    own, paired, _ = shown_tables(found)
    paired = paired.assign(
        seconds=[number(s, 2) for s in frame.drop_duplicates("method")["seconds"]]
    )
    return [
        PageTable(
            "methods",
            f"Each method's results, in {unit}. A dash is what it cannot give.",
            frame,
            headed(own[["measure", "method", *own.columns[2:]]]),
        ),
        PageTable(
            "methods-joint",
            f"The covariance and the inequality indices of {first} and {second}, and the time "
            "that each method took.",
            frame.drop_duplicates("method")[list(paired.columns)].reset_index(drop=True),
            headed(paired),
        ),
    ]


def _convention_table(found: "compare.Methods") -> PageTable:
    first, second, _ = found.measures
    rows = found.by_convention
    wide = rows[rows["measure"] == first].reset_index(drop=True)
    choices = wide["convention"] + ": " + wide["choice"] + np.where(wide["chosen"], " (used)", "")
    shown = pd.DataFrame({"Convention": choices})
    for statistic, heading in (("mean", "Mean"), ("sd", "SD")):
        for name in (first, second):
            shown[f"{heading} of {name}"] = rows[rows["measure"] == name][statistic].to_numpy()
    caption = "The result under each timing and each last-age rule."
    return PageTable("conventions", caption, rows, shown, digits=5)


def _life_table(found: "compare.Methods") -> PageTable:
    table = found.life_table
    caption = f"Some rows of the implied life table, with the prevalence of {found.measures[1]}."
    likely = table[table["lx"] >= 1e-3 * table["lx"].max()]
    stride = 10 if 30 < len(likely) <= 120 else max(1, len(likely) // 6)
    return PageTable("life-table", caption, table, headed(likely.iloc[::stride]))
