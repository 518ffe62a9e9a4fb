"""How well an estimator recovers a known model from simulated surveys."""

import inspect
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..analytic.results.uncertainty import Statistic, uncertainty
from ..fit.result import Fit
from ..microsim.results.survey import interviews
from ..model.chain import AGE_TOLERANCE, NEGLIGIBLE, Model, require_model, space_of
from ..model.continuous import ContinuousModel
from ..model.estimate import Estimate
from ..model.panel import Panel
from ..model.populations.mixture import Mixture
from ..model.result import Result
from ..model.rewards.algebra import Measures
from ..model.rewards.kinds import resolve_measures
from ..model.start import Start, resolve_start
from ..model.support import checks
from ..model.support.errors import InputError, counted, quoted, unknown, warn
from ..model.support.progress import track
from ..model.support.running import choose_seed
from ..model.support.types import Floats

_DRAWS = 1000
_GIVE_UP = 20  # If this many surveys fail before one succeeds, the fault is not chance.
_SHOWN = 6
_FOUND = ["estimate", "parameter_se", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class Recovery(Result):
    """The bias and coverage of an estimator under a survey's design, from `compare.recovery`.

    Attributes:
        conventions: The timing, last-age rule, start, seed and notes behind the result.
        surveys: The number of simulated surveys, with those whose fit failed.
        level: The probability with which an interval should hold the true value.
        failures: Why a fit failed, by the seed with which `microsim.interviews` repeats its survey.
        warnings: An example of each kind of warning, with the number of surveys that gave it.

    Examples:
        >>> import mcwr
        >>> model = mcwr.Model([[0.9, 0.1]], states="alive")
        >>> estimator = lambda panel: mcwr.fit.logits(panel, "1")
        >>> found = mcwr.compare.recovery(model, estimator, design={"n": 300}, surveys=5, seed=1)
        >>> found.surveys, found.failures, found.estimates["survey"].nunique()
        (5, {}, 5)
    """

    surveys: int
    level: float
    failures: dict[int, str]
    warnings: dict[str, int]
    _truth: pd.DataFrame
    _seeds: list[int]  # Of the surveys whose fit succeeded.
    _found: Floats  # [survey, statistic, column of _FOUND]

    @property
    def estimates(self) -> pd.DataFrame:
        """Each good fit's table from `analytic.uncertainty`, with its seed as "survey"."""
        tables = {
            seed: self._truth[["measure", "statistic"]].join(pd.DataFrame(found, columns=_FOUND))
            for seed, found in zip(self._seeds, self._found, strict=True)
        }
        return pd.concat(tables, names=["survey"]).reset_index("survey").reset_index(drop=True)

    def to_frame(self) -> pd.DataFrame:
        """A row for each statistic, over the surveys whose fit succeeded.

        The columns are measure, statistic, true, mean_estimate, bias, bias_se, sd_of_estimates,
        mean_se, coverage and coverage_se. bias_se and coverage_se are Monte Carlo errors, which
        more surveys shrink. Where standard errors are right, mean_se is near sd_of_estimates.
        """
        true, count = self._truth["true"].to_numpy(), len(self._found)
        estimate, se, lower, upper = self._found.transpose(2, 0, 1)
        slack = 1e-9 * np.abs(true)  # A statistic that cannot vary still has its round-off.
        holds = (lower - slack <= true) & (true <= upper + slack)
        coverage = np.where(np.isnan(lower + upper + true), np.nan, holds).mean(axis=0)
        sd = estimate.std(axis=0, ddof=1)
        return self._truth.assign(
            mean_estimate=estimate.mean(axis=0),
            bias=estimate.mean(axis=0) - true,
            bias_se=sd / count**0.5,
            sd_of_estimates=sd,
            mean_se=se.mean(axis=0),
            coverage=coverage,
            coverage_se=np.sqrt(coverage * (1 - coverage) / count),
        )

    def _title(self) -> str:
        failed = f", of which {len(self.failures):,} FAILED" * bool(self.failures)
        return (
            f"Recovery of the true values from {self.surveys:,} simulated surveys{failed}, with "
            f"{self.level * 100:g}% intervals"
        )

    def _remarks(self) -> list[str]:
        return [
            "bias_se and coverage_se are Monte Carlo errors.",
            *[_lost(len(self.failures), self.surveys)] * bool(self.failures),
            *_listed("Failure", _kinds([why] for why in self.failures.values())),
            *_listed("Warning", self.warnings),
        ]


def recovery(
    model: Model,
    estimator: Callable[[Panel], Fit | Estimate],
    measures: Measures = None,
    *,
    design: Mapping[str, Any],
    surveys: int = 200,
    start: Start = None,
    start_age: float | None = None,
    extra: Mapping[str, Statistic] | None = None,
    method: Literal["delta", "draws", "bootstrap"] = "delta",
    draws: int = _DRAWS,
    level: float = 0.95,
    seed: int | None = None,
) -> Recovery:
    """Simulate a survey, fit it and calculate, many times, to find the bias and coverage.

    Each fitted model gets the true model's start, end and last-age rule, so that only the
    transitions differ. The starting shares are therefore known, and not estimated.

    Args:
        model: The true model, in steps or in continuous time.
        estimator: A function from a panel to a fit, such as `mcwr.fit.rates` or
            `lambda panel: mcwr.fit.logits(panel, step=2)`. It may also give `mcwr.Logits` with a
            covariance, or another estimate, that ends as the true model does.
        measures: A mapping from names to rewards, or one reward. By default, time in each living
            state and "total".
        design: The arguments of `microsim.interviews`, such as
            `{"n": 5000, "ages": (65, 90), "waves": 4, "spacing": 2}`.
        surveys: The number of surveys. With 500, a coverage of 95% has an error of 1%.
        start: The cohort whose statistics are wanted: a state; "stable", the mix that survivors
            would settle into; shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and
            state, as in `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it
            has one, and otherwise its first state. The surveyed have their own, in `design`.
        start_age: The age at which that cohort starts. By default the model's first.
        extra: More statistics by name, each a function of a model and the measures. The models
            that it is given all have the true model's first age and default start.
        method: How intervals are found, as for `analytic.uncertainty`.
        draws: The number of draws or resamples for each survey, unless the method is "delta".
        level: The probability with which an interval should hold the true value.
        seed: Makes the study repeatable. Estimators that get the same seed get the same surveys.

    Returns:
        A `Recovery`, with the statistics of `analytic.uncertainty`. A fit that fails or raises an
        `InputError` is counted, with one warning for all. The result sums up other warnings.

    Raises:
        InputError: If an argument is not valid, a fitted model cannot end as the true one does,
            the first 20 fits all fail, or fewer than two succeed.

    Examples:
        >>> import mcwr
        >>> model = mcwr.Model([[0.9, 0.1]], states="alive")
        >>> estimator = lambda panel: mcwr.fit.logits(panel, "1")
        >>> found = mcwr.compare.recovery(model, estimator, design={"n": 300}, surveys=5, seed=1)
        >>> found.to_frame().round(2).iloc[:1, :3]
          measure statistic  true
        0   alive      mean   9.5
    """
    if isinstance(model, Mixture):
        raise InputError(
            "recovery sets fits of one Markov chain against a true one, and the people of a "
            "mixture or frailty follow several. Give it one population's model, or model.base."
        )
    if not callable(estimator):
        raise InputError(
            "estimator must be a function from a panel to a fit, such as mcwr.fit.rates, not a "
            f"{type(estimator).__name__}."
        )
    design, seed = _checked(design), choose_seed(seed)
    surveys, level = checks.whole("surveys", surveys, 2, 10**6), checks.proportion("level", level)
    method = checks.choice("method", method, ("delta", "draws", "bootstrap"))
    target = _Target.of(require_model(model), start, start_age, extra)
    measures = resolve_measures(model, measures)
    # Two copies of the model as its resamples give the same rows as each fit will have.
    truth = uncertainty(model, measures, bootstrap=[model] * 2, start=target.start, extra=extra)

    found: dict[int, Floats] = {}
    failures: dict[int, str] = {}
    warned, notes = [], dict.fromkeys(truth.conventions.notes)
    seeds = np.random.default_rng(seed).integers(2**53, size=(surveys, 2)).tolist()
    for of_survey, of_draws in track(seeds, surveys, "Simulating and fitting surveys"):
        with warnings.catch_warnings(record=True, action="always") as caught:
            panel = interviews(model, **design, seed=of_survey)
            try:
                result = uncertainty(
                    target.estimate(estimator(panel)), measures, start=target.start,
                    extra=target.extra, method=method, draws=draws, level=level,
                    seed=None if method == "delta" else of_draws,
                )  # fmt: skip
                found[of_survey] = result.to_frame()[_FOUND].to_numpy()
            except _Unlike as error:
                raise InputError(str(error)) from None
            except InputError as error:
                failures[of_survey] = " ".join(str(error).splitlines())
        messages = (str(each.message) for each in caught)
        warned.append([text for text in messages if text not in failures.get(of_survey, "")])
        notes |= dict.fromkeys(panel.notes[1:])  # The first gives that survey's seed.
        if not found and len(failures) == _GIVE_UP:
            break
    if len(found) < 2:
        tried = len(found) + len(failures)
        head = (
            f"{len(failures):,} of the first {tried:,} fits failed, so there is nothing to sum up."
        )
        reasons = _listed("Failure", _kinds([why] for why in failures.values()))
        raise InputError("\n".join([head, *reasons]))
    if failures:
        warn(f"{_lost(len(failures), surveys)} The result's failures give the reasons.")
    planned = ", ".join(f"{name}={value!r}" for name, value in design.items())
    own = [f"Each survey has {planned}.", f"Intervals are from {result.method}."]
    if method == "delta" and draws != _DRAWS:
        own.append("draws was not used, since the delta method draws nothing.")
    own.append("Each fitted model has the true model's starting shares, end and last-age rule.")
    conventions = replace(truth.conventions, seed=seed, notes=(*own, *notes))
    true = truth.to_frame()[["measure", "statistic", "estimate"]]
    return Recovery(
        conventions, surveys, level, failures, _kinds(warned),
        true.rename(columns={"estimate": "true"}), list(found), np.array(list(found.values())),
    )  # fmt: skip


def _checked(design: Mapping[str, Any]) -> dict[str, Any]:
    example = "{'n': 5000, 'ages': (65, 90)}"
    given = checks.mapping("design", design, example)
    known = [
        key for key in inspect.signature(interviews).parameters if key not in ("model", "seed")
    ]
    if "seed" in given:
        raise InputError("design has a seed, but each survey needs its own. Give it to recovery.")
    for key in given.keys() - known:
        raise unknown("key of design", key, known)
    if "n" not in given:
        raise InputError(f"design needs n, the number of people, as in {example}.")
    return given


class _Unlike(Exception):
    """A fault of the study, which must not be counted as a failure of one fit."""


@dataclass(frozen=True)
class _Target:
    """The true model and cohort, to which each fit is made comparable."""

    model: Model
    shares: Floats  # [age, phase]
    start: dict[tuple[float, str], float]
    extra: Mapping[str, Statistic]

    @classmethod
    def of(
        cls, model: Model, start: Start, start_age: float | None,
        extra: Mapping[str, Statistic] | None,
    ) -> "_Target":  # fmt: skip
        shares = resolve_start(model, start, start_age).shares
        held = {
            (float(model.ages[row]), state): float(share)
            for row in np.flatnonzero(shares.any(axis=1))
            for state, share in zip(
                model.states, space_of(model).sum_by_state(shares[row]), strict=True
            )
            if share
        }

        def from_true_start(function: Statistic) -> Statistic:
            def statistic(fitted: Model, measures: Any) -> float:
                rows = (model.ages.searchsorted(fitted.ages + AGE_TOLERANCE) - 1).clip(0)
                prevalence = None if model.prevalence is None else model.prevalence[rows]
                return function(fitted.replace(prevalence=prevalence), measures)

            return statistic

        given = checks.mapping("extra", extra, "{'name': lambda model, measures: ...}")
        return cls(model, shares, held, {k: from_true_start(v) for k, v in given.items()})

    def estimate(self, fitted: Fit | Estimate) -> Estimate:
        """The estimate on the true model's ages."""
        true = self.model
        first = float(true.ages[0]) if self.extra else min(age for age, _ in self.start)
        if isinstance(fitted, Fit):
            if not fitted.converged:
                raise InputError(fitted.notes[0])
            # The fit's steps may be of any length, and all that begin before the end are wanted.
            end = _ending(true)[1]
            if isinstance(true, ContinuousModel) and true.last_age == "open":
                end = max(end, true.pieces.ages[-1])  # Its curves go on beyond its ages.
            last = first + (end - first) * (1 - 1e-5)
            fitted = fitted.estimate(ages=(first, last), last_age=true.last_age)
        if not isinstance(fitted, Estimate):
            raise _Unlike(
                f"estimator gave a {type(fitted).__name__}. It must give a fit, from "
                "mcwr.fit.logits or mcwr.fit.rates, or an estimate with a covariance."
            )
        model = fitted.model
        if model.states != true.states:
            raise _Unlike(
                f"The fitted model has the states {quoted(model.states)}, and the true one "
                f"{quoted(true.states)}. Give both the same, in the same order."
            )
        if self.extra and abs(model.ages[0] - first) > AGE_TOLERANCE:
            raise _Unlike(f"For extra, the fitted model must begin at {first:g}, as the true one.")
        self._require_same_end(model)
        return fitted

    def _require_same_end(self, model: Model) -> None:
        true = self.model
        ends = np.array([_ending(true), _ending(model)])
        if model.last_age == true.last_age and (
            true.last_age == "open" or np.ptp(ends, axis=0).max() <= AGE_TOLERANCE
        ):
            return
        alive = np.zeros(len(true.phases))
        reached = true.ages + true.steps <= ends.min() + AGE_TOLERANCE
        for entering, moves in zip(self.shares[reached], true.P[reached], strict=True):
            alive = (alive + entering) @ moves[:, : len(alive)]
        if (share := alive.sum() + self.shares[~reached].sum()) > NEGLIGIBLE:
            one, other = (
                f"{each.last_age!r} with a last interval from {each.ages[-1]:g} to {end:g}"
                for each, end in zip((true, model), ends[:, 1], strict=True)
            )
            raise _Unlike(
                f"The true model ends by {one}, and the fitted one by {other}. {share:.1%} of the "
                "cohort live that long, so the difference would pass for bias. Extend the true "
                "model until hardly anybody is left, or give it last_age='truncate' at an age "
                "where a fitted step ends."
            )


def _ending(model: Model) -> tuple[float, float]:
    """The age from which the last-age rule acts, and that at which the last step ends."""
    end = float(model.ages[-1] + model.steps[-1])
    at_once = model.last_age == "truncate" or model.time == "continuous"
    return end if at_once else float(model.ages[-1]), end


def _kinds(by_survey: Iterable[list[str]]) -> dict[str, int]:
    """How many surveys have each message. Those that differ only in their figures are one."""
    examples: dict[str, str] = {}
    counts: Counter[str] = Counter()
    for messages in by_survey:
        # Digits beside an arrow name a state.
        kinds = {re.sub(r"(?<![>\d])\d[\d.,]*(?!\d*->)", "#", text): text for text in messages}
        counts.update(examples.setdefault(kind, text) for kind, text in kinds.items())
    return dict(counts.most_common())


def _listed(what: str, kinds: Mapping[str, int]) -> list[str]:
    lines = [
        f"{what} in {counted(count, 'survey', 'surveys, such as')}: {text}"
        for text, count in kinds.items()
    ]
    rest = len(lines) - _SHOWN
    return lines[:_SHOWN] + [f"{what}s of {rest:,} rarer kinds are not shown."] * (rest > 0)


def _lost(failed: int, surveys: int) -> str:
    return (
        f"The fit failed in {failed:,} of {surveys:,} surveys. The table describes only the "
        "others, which are not a random sample, so it may flatter the estimator."
    )
