"""The sections that compare: engines, methods and populations."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from ... import analytic, compare, microsim
from ...analytic.results.decomposition import require_alike
from ...model.chain import space_of
from ...model.result import shown_tables
from ...model.rewards.algebra import parts_of
from ...model.rewards.time_terms import Prevalence
from ...model.start import Start, resolve_start
from ...model.support.errors import InputError
from ..figures import plot_joint, plot_results
from ..units import by_unit, time_unit
from .blocks import Picture, Section, Table, amount, headed, listed, number
from .case import Case
from .sections_exact import Blocks


def _tests(name: str, result: compare.Validation, other: str) -> Table:
    frame = result.to_frame()
    columns = ["statistic", "measure", "result", "exact", "simulated", "standard_error", "z"]
    shown = frame[["start"] * (frame["start"].nunique() > 1) + columns].round({"z": 2})
    order = shown["result"].map({"fail": 0, "inconclusive": 1}).fillna(2)
    caption = (
        "Each test, with any that did not pass first. z is the difference in standard errors. For "
        "a distribution, the two values are degrees of freedom and chi-squared."
    )
    shown = headed(shown.iloc[np.argsort(order.to_numpy(), kind="stable")], simulated=other)
    return Table(name, caption, frame, shown, digits=5)


def validation(case: Case, result: compare.Validation) -> Section:
    blocks: Blocks = [
        f"Two engines that share no numerical code were given the same model. One computes exact "
        f"values, and the other simulated {result.n:,} lives. " + " ".join(result.sentences())
    ]
    if case.joint is not None:
        cohort = microsim.simulate(case.model, case.measures, n=case.run.n, **case.simulating)
        with suppress(InputError):  # The lives take too many different values to count.
            caption = (
                "The joint distribution from each engine. If they agree, the residuals show no "
                "pattern and about 5% are beyond ±1.96. Cells that expect fewer than five lives "
                "are blank."
            )
            panels = plot_joint.agreement(case.joint, cohort, case.units)
            blocks.append(Picture("agreement", caption, panels))
    blocks.append(_tests("validation", result, "Simulated"))
    return Section("validation", "Exact against simulated", blocks)


def audit_sentences(case: Case, result: compare.Validation) -> list[str]:
    """The verdict on outside lives, with all that is noted about how they were read."""
    said = result.sentences()
    return said + [note for note in case.new_notes(result) if note not in " ".join(said)]


def audit(case: Case, result: compare.Validation) -> Section:
    said = f"{result.n:,} lives from another simulator were tested against the exact values. "
    said += " ".join(audit_sentences(case, result))
    blocks: Blocks = [said, _tests("audit", result, "Outside")]
    if result.diagnosis is not None and len(result.diagnosis):
        tried = result.diagnosis.sort_values("explains", ascending=False, kind="stable")
        shown = tried[["cause", "description"]].assign(
            explains=np.where(tried["explains"], "yes", "no")
        )
        caption = "The usual causes of a failure, and whether each would explain these lives."
        blocks.append(Table("audit-diagnosis", caption, result.diagnosis, headed(shown)))
    if result.transitions is not None and len(result.transitions):
        frame = result.transitions
        shown = headed(frame.nsmallest(10, "p_value").loc[:, :"p_value"])
        caption = "The counts that are farthest from the model's. A dash stands for all ages."
        blocks.append(Table("audit-transitions", caption, frame, shown))
    return Section("audit", "Audit of outside lives", blocks)


def convergence(case: Case) -> Section | None:
    varying = [name for name in case.measures if case.summary.sd[name] > 0][:2]
    if not varying:
        return None
    sizes, replicates = (100, 1_000, 10_000), 50
    if case.run.n < 100_000:
        sizes = (20, 200, 2_000)
    found = compare.convergence(
        case.model, {name: case.measures[name] for name in varying}, sizes=sizes,
        replicates=replicates, alpha=case.alpha, **case.simulating,
    )  # fmt: skip
    slopes = found.slopes.reset_index()
    blocks: Blocks = [
        "A sound simulator's error falls as one over the square root of the number of lives, "
        "which is a slope of −0.5 on log scales.",
        Picture(
            "convergence",
            f"The root mean square (RMS) error of the mean over {replicates} simulations of each "
            "size. The band should hold 19 dots in 20.",
            plot_results.convergence(found, case.units),
        ),
        Table(
            "convergence",
            f"The fitted slopes, with intervals that hold together with probability "
            f"{1 - case.alpha:.6g}.",
            found.to_frame().merge(slopes, on="measure"),
            headed(slopes),
            digits=3,
        ),
    ]
    return Section("convergence", "Convergence", blocks)


def methods(case: Case) -> Section | None:
    study, multistate = case.study, len(case.model.states) > 1
    terms = (part.term for reward in case.measures.values() for part in parts_of(reward))
    measured = any(isinstance(term, Prevalence) for term in terms)
    healthy = study.healthy if multistate else None
    if not (multistate or measured or study.observed_prevalence is not None):
        return None
    if len(case.model.ages) == 1 and not healthy:  # Stages need not be states of health.
        return None
    if healthy and set(healthy) >= set(case.model.states):
        return None
    found = compare.methods(
        case.model, case.measures, healthy=healthy, prevalence=study.observed_prevalence,
        n=case.run.n, **case.simulating,
    )  # fmt: skip
    frame, (first, second, _) = found.to_frame(), found.measures
    said = f"The same cohort's time is split into “{first}” and “{second}” by five methods. "
    if healthy:
        said += f"Here “{first}” is time in {listed(healthy)}. "
    if multistate:
        said += (
            "The two prevalence methods get the life table and prevalence that the model implies. "
        )
    said += (
        "Prevalence with rewards follows Caswell and Zarulli (2018), incidence with rewards "
        "Caswell and van Daalen (2021), and the joint life table Riffe and others (2024)."
    )
    own, paired, _ = shown_tables(found)
    paired = paired.assign(
        seconds=[number(s, 2) for s in frame.drop_duplicates("method")["seconds"]]
    )
    rows = found.by_convention
    wide = rows[rows["measure"] == first].reset_index(drop=True)
    choices = wide["convention"] + ": " + wide["choice"] + np.where(wide["chosen"], " (used)", "")
    shown = pd.DataFrame({"Convention": choices})
    for statistic, heading in (("mean", "Mean"), ("sd", "SD")):
        for name in (first, second):
            shown[f"{heading} of {name}"] = rows[rows["measure"] == name][statistic].to_numpy()
    table = found.life_table
    unit = time_unit(case.model)
    blocks: Blocks = [
        said,
        " ".join(found.sentences()),
        *case.new_notes(found),
        Picture(
            "methods", "Means and SDs by each method.", plot_results.methods(found, {first: unit})
        ),
        Table(
            "methods",
            f"Each method's results, in {unit}. A dash is what it cannot give.",
            frame,
            headed(own[["measure", "method", *own.columns[2:]]]),
        ),
        Table(
            "methods-joint",
            f"The covariance and the inequality indices of {first} and {second}, and the time "
            "that each method took.",
            frame.drop_duplicates("method")[list(paired.columns)].reset_index(drop=True),
            headed(paired),
        ),
        Table(
            "conventions", "The result under each timing and each last-age rule.", rows, shown, 5
        ),
    ]
    if multistate:
        caption = f"Some rows of the implied life table, with the prevalence of {second}."
        likely = table[table["lx"] >= 1e-3 * table["lx"].max()]
        stride = 10 if 30 < len(likely) <= 120 else max(1, len(likely) // 6)
        blocks.append(Table("life-table", caption, table, headed(likely.iloc[::stride])))
    return Section(
        "methods",
        "Methods side by side",
        blocks,
        found.sentences()[:2] if multistate else [],
    )


def populations(cases: Sequence[Case], checks: Sequence[compare.Validation]) -> Section:
    summaries = {case.label: case.summary for case in cases}
    frames = {label: summary.to_frame() for label, summary in summaries.items()}
    frame = pd.concat(frames, names=["population"]).reset_index(0).reset_index(drop=True)
    order = np.argsort(pd.factorize(frame["measure"])[0], kind="stable")
    shown = headed(frame.iloc[order][["measure", "population", "mean", "sd", "cv", "skewness"]])
    units = cases[0].units
    common = [name for name in units if all(name in case.measures for case in cases)]
    blocks: Blocks = []
    findings = []
    for k, group in enumerate(by_unit(common, units)[:2], start=1):
        panels = plot_results.populations(summaries, group[:6], units)
        name = "populations" + f"-{k}" * (k > 1)
        blocks.append(Picture(name, "Exact means and SDs in each population.", panels))
    for name in common[:2]:
        means = pd.Series({label: summary.mean[name] for label, summary in summaries.items()})
        findings.append(
            f"Over the {len(cases)} populations, the mean of “{name}” runs from "
            f"{amount(means.min())} ({means.idxmin()}) to {amount(means.max(), units[name])} "
            f"({means.idxmax()})."
        )
    verdicts = pd.DataFrame(
        {
            "population": case.label,
            "start": case.summary.conventions.start,
            "tests": len(check.to_frame()),
            "result": check.verdict,
        }
        for case, check in zip(cases, checks, strict=True)
    )
    blocks += [
        Table("populations", "Exact statistics of each population.", frame, shown),
        Table("verdicts", "Each population's exact values against simulated lives.", verdicts),
        f"The sections from “The cohort” on are about {cases[0].label}.",
    ]
    return Section("populations", "Populations", blocks, findings)


def _own_start(case: Case) -> Start:
    """The start, spelled out if it is the default, since `decompose` reads None as "the same"."""
    if case.study.start is not None:
        return case.study.start
    shares = resolve_start(case.model, **case.starting).shares.sum(axis=0)[
        space_of(case.model).entry
    ]
    return dict(zip(case.model.states, shares.tolist(), strict=True))


def decomposition(a: Case, b: Case) -> Section:
    names = [name for name in a.measures if name in b.measures][:2]
    if not names:
        raise InputError(f"{a.label} and {b.label} share no measure. Give both the same names.")
    ages = [case.study.start_age or case.model.ages[0] for case in (a, b)]
    require_alike(a.model, b.model)
    if ages[0] != ages[1]:
        raise InputError(
            f"The two studies start at ages {ages[0]:g} and {ages[1]:g}. Give both the same "
            "start_age (--start-age)."
        )
    wanted = [([name], statistic) for name in names for statistic in ("mean", "variance")]
    wanted += [(names, "covariance")] * (len(names) > 1)
    found = [
        analytic.decompose(
            a.model, b.model, {name: a.measures[name] for name in used}, statistic=statistic,
            reward_b={name: b.measures[name] for name in used}, start_b=_own_start(b), **a.starting,
        )
        for used, statistic in wanted
        if statistic == "mean" or all(np.isfinite(c.summary.sd[used]).all() for c in (a, b))
    ]  # fmt: skip
    frames, columns = [], {}
    for each in found:
        rows = plot_results.contributions(each)
        frames.append(each.to_frame())
        frames[-1].insert(0, "statistic", each.statistic)
        frames[-1].insert(0, "measure", each.measure)
        heading = each.statistic.title() + f" of {each.measure}" * (each.statistic != "covariance")
        columns[heading] = rows.groupby("item", sort=False)["contribution"].sum()
    parts = pd.DataFrame(columns).fillna(0)
    parts = parts.iloc[np.argsort(-parts.iloc[:, 0].abs().to_numpy(), kind="stable")]
    ends = [[e.a for e in found], [e.b for e in found], [e.difference for e in found]]
    totals = pd.DataFrame(ends, [a.label, b.label, "difference"], parts.columns)
    shown = pd.concat([totals, parts.rename(index=lambda item: f"due to {item}")])
    first, unit = found[0], a.units[names[0]]
    said = f"The mean of “{names[0]}” is the same for {b.label} as for {a.label}."
    if abs(first.difference) > 1e-9 * abs(first.a):
        said = (
            f"The mean of “{names[0]}” is {amount(abs(first.difference), unit)} "
            f"{'higher' if first.difference > 0 else 'lower'} for {b.label} than for {a.label}. "
            f"The largest contribution, {amount(parts.to_numpy()[0, 0])}, is from "
            f"{parts.index[0]}."
        )
    blocks: Blocks = [f"Each difference is {b.label} less {a.label}. Its parts add up exactly."]
    for each in found:
        if each.measure == names[0]:
            caption = f"What makes the difference in the {each.statistic} of {each.measure}."
            panels = plot_results.decomposition(each, a.units)
            blocks.append(Picture(f"decomposition-{each.statistic}", caption, panels))
    caption = "The statistics in each population, and the parts of their difference."
    frame = pd.concat(frames, ignore_index=True)
    blocks.append(Table("decomposition", caption, frame, shown.rename_axis("").reset_index()))
    return Section("decomposition", "Decomposition of a difference", blocks, [said])
