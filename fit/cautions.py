"""Signs that a panel is not what its estimator takes it for, though the fit may converge."""

import numpy as np
import pandas as pd

from ..model.support.types import Floats, Ints
from .likelihood.spells import ON_GRID, Spells
from .method import Method, Moves

_ENOUGH = 20
_SAMPLE = 20_000


def never_seen(moves: Moves, counts: Floats, were_chosen: bool) -> list[str]:
    """Cautions on the transitions that no pair of interviews shows."""
    every = moves.states + moves.absorbing
    unseen = [(i, j) for i, j in np.argwhere(counts == 0).tolist() if i != j]
    taken = tuple(pair for pair in unseen if pair in moves.pairs)
    left = () if were_chosen else tuple(pair for pair in unseen if pair not in moves.pairs)
    cautions = []
    if taken:
        cautions.append(
            f"Nobody is seen to go {', '.join(Moves(moves.states, moves.absorbing, taken).labels)} "
            "from one interview to the next, so the fit rests on indirect evidence there."
        )
    if left:
        cautions.append(
            f"Nobody is seen to go {', '.join(Moves(moves.states, moves.absorbing, left).labels)}, "
            "so that is taken as impossible. If it is, list the possible transitions "
            "(transitions=, --transitions). If it is only rare, join states or add data."
        )
    for i in sorted(set(range(len(moves.states))) - set(moves.origin.tolist())):
        cautions.append(
            f"No transition leaves {every[i]!r}, so nobody in it ever dies. If it ends a life, "
            "read the panel with it among the absorbing states (absorbing=, --absorbing)."
        )
    return cautions


def of_death_dates(spells: Spells, living: int, method: Method) -> list[str]:
    """Cautions where the ages at death do not look like what the method takes them for."""
    rows, gaps = spells.rows, spells.gaps
    dies = rows.state[spells.last] >= living
    dated = dies & np.isnan(rows.earliest[spells.last])
    if not method.bridges or dated.sum() < _ENOUGH or dies.all():
        return []
    # The time from the last row alive, and between the interviews of survivors.
    ends = rows.age[spells.last[dated]]
    waits = ends - rows.age[spells.last[dated] - 1]
    short, usual, longest = np.quantile(gaps[~dies][:: len(gaps) // _SAMPLE + 1], [0.1, 0.5, 0.99])
    cautions = []
    if (waits > 1.1 * longest).mean() > 0.1:
        cautions.append(
            f"{(waits > 1.1 * longest).mean():.0%} of the deaths come later after the last "
            "interview than survivors are ever followed. If deaths are known up to a later date, "
            "give that end of follow-up when reading the panel. Otherwise mortality is overstated."
        )
    if method.step is not None and usual <= method.step * (1 + ON_GRID):
        return cautions
    early = int((waits < 0.75 * short).sum())
    expected = len(waits) * 0.75 * short / max(usual, np.quantile(waits, 0.9))
    if expected >= 10 and method.exact_deaths and early < 0.2 * expected:
        cautions.append(
            f"Only {early:,} of {len(waits):,} deaths come within {0.75 * short:.3g} of the last "
            "interview. They seem to carry the age of the next wave, and not that of death, which "
            "overstates survival. If so, use exact_deaths=False (--interval-deaths)."
        )
    elif method.exact_deaths and (heaped := _heaped(waits, short, usual)):
        cautions.append(
            f"About {heaped:,.0f} of {len(waits):,} deaths are heaped at the time of the next "
            "wave. If they carry its age for want of a date, survival is overstated. Give each of "
            "them the age at which they were last known alive, in a column for the role earliest."
        )
    if expected >= 10 and not method.exact_deaths and early > 0.5 * expected and short > usual / 2:
        cautions.append(
            f"{early:,} of {len(waits):,} deaths come well before the next wave, so they seem to "
            "be dated. exact_deaths=False (--interval-deaths) then overstates mortality."
        )
    return cautions


def _heaped(waits: Floats, short: float, usual: float) -> float:
    """About how many more deaths come at the time of the next wave than just before it, if many."""
    distinct = np.unique(waits.round(6))
    margin = max(np.diff(distinct).min(initial=usual) / 2, usual / 50)
    low, high = short - margin, 2 * usual - short + margin
    if low < usual / 2:
        return 0
    expected = ((waits >= low / 2) & (waits < low)).sum() * (high - low) / (low / 2)
    seen = ((waits >= low) & (waits < high)).sum()
    noise = np.sqrt((seen + expected) * max(1, (high - low) / (low / 2)))
    return float(seen - expected) if seen > 1.5 * expected + 3 * noise else 0


def of_the_step(spells: Spells, living: int, method: Method) -> list[str]:
    """A caution if the step of the logits is longer than most gaps between interviews."""
    gaps = spells.gaps[spells.rows.state[spells.last] < living]
    if method.step is None or not len(gaps) or (gaps < 0.7 * method.step).mean() <= 0.5:
        return []
    return [
        f"The step, {method.step:.4g}, is longer than most gaps between interviews, whose median "
        f"is {np.median(gaps):.3g}. That biases the results, and can make the fit fail. Use a "
        "shorter step (step=, --step)."
    ]


def of_covariates(spells: Spells, begun: Ints) -> list[str]:
    """Cautions on the covariates that move with age, since a model holds them fixed."""
    rows, pattern = spells.rows, spells.patterns.of_row
    later = begun[1:][np.diff(begun) == 1]  # Rows that follow another of the same person.
    later = later[:: len(later) // _SAMPLE + 1]
    pairs = np.stack([later - 1, later])
    cautions = []
    for name, column in spells.patterns.columns.items():
        is_text = isinstance(column, pd.Categorical)
        values = (column.codes if is_text else column)[pattern[pairs]].astype(np.float64)
        if _moves_with_age(values, rows.age[pairs], is_text):
            cautions.append(
                f"{name!r} moves with age within people, but it is a covariate, which a model "
                "holds fixed for life. Expectancies from it can be far off. If it is made from "
                "age, write that in the formula, as in I(age**2), age:sex or C(age // 10)."
            )
    return cautions


def _moves_with_age(values: Floats, ages: Floats, is_text: bool) -> bool:
    """From `[earlier or later, pair]`: whether it is a clock, a curve of age or groups of age."""
    change = values[1] - values[0]
    if np.count_nonzero(change) < _ENOUGH:
        return False
    spans = pd.Series(ages.ravel()).groupby(values.ravel()).agg(["min", "max"]).sort_values("min")
    low, high = spans.to_numpy().T
    if len(spans) <= 30 and (high[:-1] <= low[1:] + 0.05 * np.ptp(ages)).all():
        return True
    if is_text:
        return False
    if max((change > 0).mean(), (change < 0).mean()) > 0.9:
        return True
    values, ages = values[:, change != 0].ravel(), ages[:, change != 0].ravel()
    terms = np.vander((ages - ages.mean()) / ages.std(), 4)
    return bool((values - terms @ np.linalg.lstsq(terms, values)[0]).var() < 0.02 * values.var())
