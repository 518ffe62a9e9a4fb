"""The sections on one population's exact results."""

import numpy as np
import pandas as pd

from ... import analytic, compare
from ...model.result import remarks_of, shown_tables
from ...model.rewards.algebra import TIMINGS, settings_of
from ...model.support.errors import counted
from ..figures import plot_joint, plot_model, plot_results
from ..units import by_unit, time_unit
from .blocks import Picture, Section, Table, amount, headed, listed, number
from .case import Case

Blocks = list[str | Table | Picture]

_MOST_PANELS = 8
_MOST_COURSE_LIVES = 200_000
_LAST_AGES = {
    "close": "All who reach the last age die in that step (close).",
    "open": "The last step's probabilities repeat until death (open).",
    "truncate": "Follow-up ends after the last step (truncate).",
    "drop": "Follow-up ends after the last step, whose survivors earn nothing in it (drop).",
}
_TIMINGS = {
    "start": "A step is credited to the state in which it begins (start timing).",
    "mid": "A step is shared between the states in which it begins and ends (mid timing).",
    "end": "A step is credited to the state in which it ends (end timing).",
}


def _first_of(shown: int, total: int, things: str) -> str:
    return f" These are the first {shown} of {total} {things}." * (shown < total)


def cohort(case: Case) -> Section:
    summary, findings = case.summary, []
    for name in case.first(4):
        unit, found = case.units[name], case.distributions.get(name)
        said = f"The mean of “{name}” is {amount(summary.mean[name], unit)}"
        if np.isfinite(summary.sd[name]):
            said += f", with an SD among people of {amount(summary.sd[name])}"
        if found is not None and (low := found.quantile(0.1)) < (high := found.quantile(0.9)):
            said += f"; the middle 80% have {low:,.4g} to {high:,.4g}"
        findings.append(said + ".")
    frame = summary.to_frame()
    shown = headed(frame)
    if any(case.units.values()):
        shown.insert(1, "Unit", [case.units[name] for name in summary.measures])
    caption = (
        f"Exact statistics of the cohort, with the start “{summary.conventions.start}”. SD is the "
        "spread among people, and CV is SD over mean."
    )
    return Section("cohort", "The cohort", [Table("summary", caption, frame, shown)], findings)


def model(case: Case) -> Section:
    chain, conventions = case.model, case.summary.conventions
    even = np.ptp(chain.steps) == 0
    span = "It has stages and no ages."
    if len(chain.ages) > 1:
        span = (
            f"Its {len(chain.ages):,} steps begin at ages {chain.ages[0]:g} to {chain.ages[-1]:g}, "
            + (f"and have length {chain.steps[0]:.4g}." if even else "and differ in length.")
        )
    said = [f"The model has {counted(len(chain.states), 'living state', 'living states')}.", span]
    if max(chain.durations) > 1:
        said.append("Moves depend on the time already spent in a state.")
    said += [_LAST_AGES[chain.last_age], _TIMINGS.get(conventions.timing, "")]
    if (
        conventions.start
        and conventions.start.startswith("stable at")
        and "stable" not in chain.states
    ):
        said.append(
            "The stable start is the mix of states into which survivors would settle if the "
            "starting age's probabilities applied for ever."
        )
    definitions = pd.DataFrame(
        {
            "measure": list(case.measures),
            "counts": [str(reward) for reward in case.measures.values()],
            "timing": [", ".join(sorted(settings_of(r, "timing"))) for r in case.measures.values()],
        }
    )
    blocks: Blocks = [" ".join(filter(None, said)), *conventions.notes]
    blocks.append(Table("measures", "What each measure counts.", definitions))
    if len(chain.states) + len(chain.absorbing) > 2:
        caption = "The states. Wider arrows are likelier moves, on average over all ages."
        blocks.append(Picture("states", caption, plot_model.states(chain)))
    panels = plot_model.transitions(chain)
    caption = "The probability of each move within one step. Staying takes the rest."
    caption += _first_of(_MOST_PANELS, len(panels), "states")
    blocks.append(Picture("transitions", caption, panels[:_MOST_PANELS]))
    caveats = [note for note in conventions.notes if "prevalence" in note.lower()]
    return Section("model", "The model", blocks, caveats)


def by_age(case: Case) -> Section:
    moments, chain = analytic.moments(case.model, case.measures), case.model
    aged = len(chain.ages) > 1
    blocks: Blocks = []
    for k, group in enumerate(by_unit(moments.measures, case.units)[:2], start=1):
        caption = f"The amount still to come, for {listed(group[:6])}, by starting "
        caption += "age." if aged else "state."
        panels = plot_model.by_age(moments, group[:6], None, case.units)
        blocks.append(Picture("by-age" + f"-{k}" * (k > 1), caption, panels))
    frame = moments.to_frame()
    ages = frame["age"].unique()
    stride = int(np.ceil(len(ages) / 5 / 5) * 5) if len(ages) > 10 else max(1, len(ages) // 3)
    if (per_year := round(1 / chain.steps[0])) > 1 and len(ages) > 10 * per_year:
        stride = int(np.ceil(len(ages) / per_year / 25) * 5) * per_year
    picked = frame["age"].isin(ages[::stride]) & frame["measure"].isin(list(case.first(2)))
    picked &= frame["state"].isin(chain.states[: 2 if aged else None])
    shown = frame[picked].drop(columns=["variance"] + ["state"] * (len(chain.states) == 1))
    caption = "The same in numbers, for some measures and starting points."
    shown = headed(shown if aged else shown.drop(columns="age"), state="Starting state")
    blocks.append(Table("by-age", caption, frame, shown))
    return Section("by-age", f"Statistics by {'age' if aged else 'starting state'}", blocks)


def joint(case: Case) -> Section | None:
    found = case.joint
    if found is None:
        return None
    h, u = found.measures
    table = found.summary().reset_index()
    caption = (
        f"The share of people with each combination of {h} and {u}, on a logarithmic colour "
        "scale. Contours enclose the densest cells that hold the stated share of people."
    )
    indices = (
        "The three indices are mean distances from the point of means: in a straight line "
        "(Euclidean), along the farther axis (Chebyshev), and along both axes (Manhattan)."
    )
    if case.units[h] != case.units[u]:
        table = table[table["statistic"] == "correlation"]
        indices = "Sums and distances are left out, since the two have different units."
    margins = plot_joint.margins(found, case.units)[: 2 + (case.units[h] == case.units[u])]
    blocks: Blocks = [
        Picture("joint", caption, plot_joint.joint(found, case.units)),
        Picture("margins", "The margins of that distribution.", margins),
        Table("joint", f"Inequality in {h} and {u}. {indices}", table),
        *remarks_of(found),
    ]
    return Section("joint", "The joint distribution", blocks)


def distributions(case: Case) -> Section | None:
    found = {name: each for name, each in case.distributions.items() if each is not None}
    if not found:
        return None
    quantiles = pd.DataFrame(
        {"measure": name} | {f"{q:.0%}": each.quantile(q) for q in (0.05, 0.25, 0.5, 0.75, 0.95)}
        for name, each in found.items()
    )
    inequality = pd.DataFrame(
        {
            "measure": name,
            "gini": each.gini,
            "theil": each.theil,
            "mean_absolute_deviation": each.mean_absolute_deviation,
            "twofold_difference": each.fold_difference(2),
        }
        for name, each in found.items()
    )
    blocks: Blocks = [
        Table("quantiles", "Exact quantiles: the value that this share do not exceed.", quantiles),
        Table(
            "inequality",
            "Inequality in each measure. The last column is the chance that, of two people taken "
            "at random, one has at least twice as much as the other.",
            inequality,
        ),
    ]
    rest = [each for name, each in found.items() if not case.joint or name not in case.first(2)]
    if rest:
        panels = [p for each in rest[:6] for p in plot_joint.distribution(each, case.units)]
        caption = "Exact distributions" + " of the other measures" * bool(case.joint) + "."
        blocks.append(
            Picture("distributions", caption + _first_of(6, len(rest), "measures"), panels)
        )
    return Section("distributions", "Distributions", blocks)


def variance(case: Case) -> Section:
    summary, findings = case.summary, []
    blocks: Blocks = [
        "Each variance splits in two ways. Among trajectories is what people's different paths "
        "through the states cause, and within trajectories is what random rewards add along a "
        "given path. Between groups is due to the state and age in which people start, and within "
        "groups is chance from there on.",
        Picture(
            "variance-components",
            "Where the variance comes from.",
            plot_results.variance_components(summary, case.units),
        ),
        Table(
            "variance-components",
            "The parts of each variance.",
            summary.variance_components.reset_index(),
        ),
    ]
    if len(summary.measures) > 1:
        (h, u), c = summary.measures[:2], summary.covariance.to_numpy()[:2, :2]
        correlation = summary.correlation
        said = f"The correlation of “{h}” and “{u}” is {number(correlation.to_numpy()[0, 1], 2)}."
        if case.splits_life and c.sum() > 1e-12:
            parts = [
                f"{part / c.sum():.0%}".replace("-", "−")
                for part in (c[0, 0], c[1, 1], 2 * c[0, 1])
            ]
            said += (
                f" Of the variance of their sum, {parts[0]} is from “{h}”, "
                f"{parts[1]} from “{u}” and {parts[2]} from their covariance."
            )
        findings += [said] * bool(np.isfinite(correlation.to_numpy()[0, 1]))
        frame = correlation.rename_axis("measure").reset_index(allow_duplicates=True)
        shown = frame.iloc[:6, :7].set_axis(["Measure", *summary.measures[:6]], axis=1)
        caption = "Correlations among people." + _first_of(6, len(frame), "measures")
        blocks.append(Table("correlations", caption, frame, shown, digits=3))
    return Section("variance", "Variance decompositions", blocks, findings)


def life_course(case: Case) -> Section | None:
    chain = case.model
    if len(chain.states) == 1 and len(chain.absorbing) < 2:
        return None
    well = case.study.healthy or chain.states[:1]
    states = [state for state in chain.states if state not in well] or list(chain.states)
    timing = case.summary.conventions.timing
    timing = timing if timing in TIMINGS else case.study.timing
    found = analytic.life_course(chain, states, timing=timing, **case.starting)
    check = compare.validate_life_course(
        chain, states, n=min(case.run.n, _MOST_COURSE_LIVES), timing=timing, alpha=case.alpha,
        **case.simulating,
    )  # fmt: skip
    unit, panels = time_unit(chain), plot_joint.life_course(found, time_unit(chain))
    times, causes = shown_tables(found)
    findings: list[str] = []
    blocks: Blocks = [*case.new_notes(found)]
    if len(states) < len(chain.states):
        named = " or ".join(states) if len(states) < 3 else f"any state but {listed(well)}"
        said = f"The lifetime risk of being in {named} is {number(100 * found.risk, 3)}%."
        if found.risk > 0:
            said += (
                f" On average the first entry comes {amount(found.first_entry.mean, unit)} after "
                "the start."
            )
        findings.append(said)
        caption = f"When people first enter and last leave {named}, and who is in which state."
        blocks += [said, Picture("life-course", caption, panels)]
        caption = f"Times from the start, in {unit}. Entry and exit are for those who ever enter."
        blocks.append(Table("life-course", caption, times))
    else:
        blocks.append(
            Picture("life-course", "The chance of each end of life.", panels[2:] or panels)
        )
    if len(causes) > 1:
        blocks.append(Table("causes", "The chance of each way in which a life ends.", causes))
    checked = f"A check with {check.n:,} simulated lives. {check.sentences()[0]}"
    findings += [f"The life course is not confirmed. {checked}"] * (check.verdict == "fail")
    shown = headed(
        check.to_frame()[["statistic", "measure", "result", "exact", "simulated", "z"]].round(
            {"z": 2}
        ),
        measure="Of",
    )
    caption = f"{checked} For a distribution, the columns hold degrees of freedom and chi-squared."
    blocks.append(Table("life-course-tests", caption, check.to_frame(), shown))
    return Section("life-course", "The life course", blocks, findings)


def sensitivity(case: Case) -> Section | None:
    chain = case.model
    found = analytic.sensitivity(chain, case.first(2), **case.starting)
    rows = plot_results.move_elasticities(found).dropna()
    rows = rows[rows["statistic"].isin(["mean", "sd"])]
    keys = ["measure", "from", "to", "item", "statistic"]
    sums = rows.groupby(keys, sort=False)["elasticity"].sum().unstack(sort=False)
    if "mean" not in sums:
        return None
    frame = sums.rename_axis(columns=None).reset_index()
    frame = frame.iloc[np.lexsort((-frame["mean"].abs(), pd.factorize(frame["measure"])[0]))]
    blocks: Blocks = [
        "An elasticity is the percentage by which a statistic changes when a move becomes 1% "
        "likelier, and staying becomes less likely to make room. These are exact derivatives, "
        "with the starting mix held fixed."
    ]
    for k, name in enumerate(frame.dropna(subset="mean")["measure"].unique(), start=1):
        caption = f"The moves to which the mean of “{name}” responds most."
        panels = plot_results.sensitivity(found, name, "mean")
        blocks.append(Picture("sensitivity" + f"-{k}" * (k > 1), caption, panels))
    shown = frame.groupby("measure", sort=False).head(6).drop(columns=["from", "to"])
    blocks.append(
        Table(
            "elasticities",
            "The largest elasticities to a change at all ages.",
            frame.drop(columns="item").reset_index(drop=True),
            headed(shown, item="Move", mean="Of the mean", sd="Of the SD"),
            digits=3,
        )
    )
    top = frame.iloc[0]
    said = (
        f"The mean of “{top['measure']}” responds most to the move from {top['from']} to "
        f"{top['to']}: making it 1% likelier at all ages "
        f"{'raises' if top['mean'] > 0 else 'lowers'} that mean by {number(abs(top['mean']), 2)}%."
    )
    return Section("sensitivity", "Sensitivity", blocks, [said])


def uncertainty(case: Case) -> Section | None:
    study, measures = case.study, case.first(8)
    if study.logits is not None and study.logits.covariance is not None:
        found = analytic.uncertainty(study.logits, measures, **case.starting)
    elif study.bootstrap:
        found = analytic.uncertainty(
            case.model, measures, bootstrap=study.bootstrap, **case.starting
        )
    elif study.sample_size is not None:
        found = analytic.uncertainty(
            case.model, measures, sample_size=study.sample_size, pooled=study.pooled,
            seed=case.run.seed, **case.starting,
        )  # fmt: skip
    else:
        return None
    frame, n = found.to_frame(), case.run.n
    shown = frame[frame["statistic"].isin(["mean", "sd"])]
    shown = headed(
        shown.assign(statistic=shown["statistic"].map(plot_results.spoken)),
        parameter_se="Parameter SE",
    )
    spreads = found.spreads(n)
    blocks: Blocks = [
        "Three things go by the name of spread. The SD among people is real, and no amount of "
        "data shrinks it. The parameter SE is what the data leave unknown about a mean. The Monte "
        f"Carlo SE is the error that simulating {n:,} lives adds; exact results have none.",
        *case.new_notes(found),
        Picture(
            "uncertainty",
            f"Intervals from {found.method}, and the three spreads side by side.",
            plot_results.uncertainty(found, n, case.units),
        ),
        Table(
            "spreads",
            "The three spreads.",
            spreads,
            headed(spreads, **plot_results.SPREADS | {"parameter_se": "Parameter SE"}),
        ),
        Table("uncertainty", f"95% intervals from {found.method}.", frame, shown),
    ]
    top = frame.iloc[0]
    said = (
        f"The data put the mean of “{top['measure']}” between {number(top['lower'])} and "
        f"{number(top['upper'])} (95% interval from {found.method})."
    )
    return Section("uncertainty", "Parameter uncertainty", blocks, [said])
