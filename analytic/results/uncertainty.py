"""Parameter uncertainty: how well the data pin down each exact statistic."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
import pandas as pd

from ...model.ages import profile
from ...model.alike import require_alike
from ...model.build.logits import Logits
from ...model.chain import Model, require_model
from ...model.result import Result
from ...model.rewards.algebra import Measures, Reward, terms_of
from ...model.rewards.kinds import resolve_measures
from ...model.start import Start, resolve_start
from ...model.support import checks
from ...model.support.errors import InputError
from ...model.support.progress import track
from ...model.support.running import choose_seed
from ...model.support.types import Floats
from ..numerics.solution import statistics
from ..surveys.resampling import (
    SampleSize,
    Setting,
    prevalences_in,
    resampled_prevalences,
    resampled_transitions,
    sizes_by_state,
)
from ..surveys.samples import POOLED_UNUSED, Reading
from .summary import summary

Statistic = Callable[[Model, Mapping[str, Reward]], float]
_DRAWS = 1000
_MOST_PAIRED = 8


@dataclass(frozen=True, eq=False, repr=False)
class Uncertainty(Result):
    """Intervals for exact statistics, from `analytic.uncertainty`."""

    method: str
    level: float
    _frame: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Columns: measure, statistic, estimate, parameter_se, lower, upper."""
        return self._frame.copy()

    def spreads(self, n: int = 1_000_000) -> pd.DataFrame:
        """Three things that are all called spread, side by side for each measure's mean.

        `sd_among_people` is real, and no amount of data shrinks it. `parameter_se` is what the
        data leave unknown about the mean. `monte_carlo_se` is what simulating `n` lives would add.
        """
        by = {s: rows.set_index("measure") for s, rows in self._frame.groupby("statistic")}
        columns = {
            "mean": by["mean"]["estimate"],
            "sd_among_people": by["sd"]["estimate"],
            "parameter_se": by["mean"]["parameter_se"],
            "monte_carlo_se": by["sd"]["estimate"] / checks.whole("n", n, 1) ** 0.5,
        }
        return pd.DataFrame(columns).reset_index()

    def _title(self) -> str:
        return f"Parameter uncertainty: {self.level * 100:g}% intervals from {self.method}"

    def _tables(self) -> list[pd.DataFrame]:
        return [self._frame, self.spreads()]

    def _remarks(self) -> list[str]:
        return ["monte_carlo_se is the error that a simulation of 1,000,000 lives would add."]


def uncertainty(
    model: Model | Logits,
    measures: Measures = None,
    *,
    bootstrap: Iterable[Model] | None = None,
    sample_size: SampleSize | None = None,
    pooled: bool | None = None,
    start: Start = None,
    start_age: float | None = None,
    extra: Mapping[str, Statistic] | None = None,
    method: str | None = None,
    draws: int = _DRAWS,
    level: float = 0.95,
    seed: int | None = None,
) -> Uncertainty:
    """Standard errors and intervals for a cohort's exact statistics, from one of three sources.

    Args:
        model: The estimate. `Logits` with a covariance are a source of uncertainty themselves.
        bootstrap: Models fitted to resampled data.
        sample_size: The people surveyed in each age group of the prevalences; or, as a mapping
            from states, those at risk behind each age's transition probabilities.
        pooled: True if `sample_size` counts together the people behind all ages that share the
            same probabilities, False if each age has its own. Left out, each age has its own,
            with a warning if probabilities repeat; but a model from `from_prevalence` has one
            sample for each run of ages with the same prevalence.
        extra: More statistics, each a function of a model and the measures.
        method: For `Logits`, "delta" (the default) or "draws" of the coefficients.
        draws: How many times to draw coefficients or survey counts. Intervals are percentiles.
        level: The probability with which an interval should hold the true value.
        seed: Makes the draws repeatable. By default one is chosen and shown.

    Returns:
        The estimate, standard error and interval of each measure's five statistics, of the
        covariances among the first eight measures, and of `extra`.
    """
    fit = model if isinstance(model, Logits) and model.covariance is not None else None
    best = model.model if isinstance(model, Logits) else require_model(model)
    named, level = resolve_measures(best, measures), checks.proportion("level", level)
    if sum(source is not None for source in (fit, bootstrap, sample_size)) != 1:
        raise InputError(
            "Give exactly one source of uncertainty: Logits with a covariance (as from an IMaCh "
            "parameter file), bootstrap models, or the survey's sample_size."
        )
    options = ("draws",) if fit is None else ("delta", "draws")
    method = (
        options[0] if method is None else checks.choice("method for this source", method, options)
    )
    names = list(named)
    pairs = list(itertools.combinations(range(min(len(names), _MOST_PAIRED)), 2))
    extra = checks.mapping("extra", extra, "{'name': lambda model, measures: ...}")
    for name in (name for name, each in extra.items() if not callable(each)):
        raise InputError(f"extra gives {name!r} no function. Give one of a model and its measures.")
    reading = Reading(pooled)
    sizes = {} if sample_size is None else sizes_by_state(best, named, sample_size)
    note = reading.notes.append
    if bootstrap is not None or method == "delta":
        for name, given in (("draws", draws != _DRAWS), ("seed", seed is not None)):
            if given:
                note(f"{name} (--{name}) was not used, since nothing is drawn at random here.")
    if sample_size is None and pooled is not None:
        note(POOLED_UNUSED)
    if len(names) > _MOST_PAIRED:
        note(f"Covariances are given among the first {_MOST_PAIRED} measures only.")
    if (sample_size is None or sizes) and prevalences_in(named):
        note("The prevalences in the measures are taken as known.")
    if (fit or sizes) and start is None and best.prevalence is not None:
        note("The prevalence from which the cohort starts is taken as known.")
    standards = (getattr(term, "standard", None) for r in named.values() for term in terms_of(r))
    if any(isinstance(standard, Model) and standard == best for standard in standards):
        note("The standard of life lost is taken as known. Leave it out to vary it with the model.")

    def evaluate(setting: Setting) -> Floats:
        found = summary(*setting, start=start, start_age=start_age)
        own = np.stack(list(statistics(found._moments).values()), axis=1).ravel()
        joint = [found._covariance[pair] for pair in pairs]
        return np.concatenate([own, joint, [float(each(*setting)) for each in extra.values()]])

    base = summary(best, named, start=start, start_age=start_age)
    labels = [(name, statistic) for name in names for statistic in statistics(base._moments)]
    labels += [(f"{names[a]}, {names[b]}", "covariance") for a, b in pairs]
    labels += [(name, "extra") for name in extra]
    estimate, conventions = evaluate((best, named)), base.conventions
    if fit is not None and method == "delta":
        axes = _axes(fit).T * 1e-3
        moved = [[evaluate(_with(fit, sign * axis, named)) for sign in (1, -1)] for axis in axes]
        error = np.sqrt(sum(((up - down) / 2e-3) ** 2 for up, down in moved))
        reach = NormalDist().inv_cdf((1 + level) / 2) * error
        bounds, described = (estimate - reach, estimate + reach), "the delta method"
    else:
        settings: Iterator[Setting]
        if bootstrap is not None:
            if not isinstance(bootstrap, Iterable):
                raise InputError("bootstrap must be a list of models, one for each resample.")
            models = [require_model(each) for each in bootstrap]
            for each in models:
                require_alike(best, each)
            count = checks.whole("The number of bootstrap models", len(models), 2)
            settings, described = ((each, named) for each in models), f"{count:,} bootstrap models"
        else:
            seed = choose_seed(seed)
            rng, count = np.random.default_rng(seed), checks.whole("draws", draws, 2, 10**7)
            conventions = replace(conventions, seed=seed)
            described = f"{count:,} draws of the {'coefficients' if fit else 'survey counts'}"
            if fit is not None:
                shifts = rng.standard_normal((count, len(fit._flat()))) @ _axes(fit).T
                settings = (_with(fit, shift, named) for shift in shifts)
            elif sizes:
                cohort = resolve_start(best, start, start_age).shares
                settings = resampled_transitions((best, named), sizes, cohort, reading, rng)
            else:
                size = profile("sample_size", sample_size)  # type: ignore[arg-type]
                settings = resampled_prevalences((best, named), size, start is None, reading, rng)
            settings = itertools.islice(settings, count)
        values = np.array([evaluate(each) for each in track(settings, count, "Resampling")])
        error = values.std(axis=0, ddof=1)
        low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
        bounds = low, high
    frame = pd.DataFrame(labels, columns=["measure", "statistic"])
    frame = frame.assign(estimate=estimate, parameter_se=error, lower=bounds[0], upper=bounds[1])
    notes = tuple(dict.fromkeys([*conventions.notes, *reading.notes]))
    return Uncertainty(replace(conventions, notes=notes), described, level, frame)


def _axes(fit: Logits) -> Floats:
    """Columns a with a a' = the covariance."""
    assert fit.covariance is not None
    sd = np.sqrt(np.diag(fit.covariance).clip(0))
    scale = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(fit.covariance / np.outer(scale, scale))
    # The symmetric root is unique, so that a seed gives the same draws on any machine.
    return sd[:, None] * (vectors * np.sqrt(values.clip(0)) @ vectors.T)  # type: ignore[no-any-return]


def _with(fit: Logits, shift: Floats, measures: Mapping[str, Reward]) -> Setting:
    return fit.model.replace(P=fit._probabilities(fit._flat() + shift)), measures
