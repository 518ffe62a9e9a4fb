"""Scenarios side by side: exact differences, their intervals, and paired lives."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from ...analytic.surveys.sources import Data, SampleSize
from ...analytic.surveys.together import DRAWS, Found, Together
from ...microsim.runner import Run
from ...model.arrays.problem import Problem
from ...model.chain import Model
from ...model.populations import scenarios as given
from ...model.populations.mixture import labelled_notes
from ...model.result import choose_pair
from ...model.rewards.algebra import Measures, terms_of
from ...model.rewards.loss_terms import Loss
from ...model.start import Start
from ...model.support import checks
from ...model.support.errors import InputError, quoted, warn
from ...model.support.running import choose_seed
from ...model.support.types import Floats
from .compression import ILL_HEALTH, ill_health
from .paired import paired_differences
from .ratios import RATIO, Ratio, checked_ratios
from .result import Scenarios
from .statistics import Values, difference, inequality_values, joints_of, moment_values

_KEYS = ["scenario", "measure", "statistic"]


def scenarios(
    scenarios: given.Scenarios,
    measures: Measures = None,
    *,
    start: Start = None,
    start_age: float | None = None,
    ratios: Iterable[str | Sequence[str]] | None = None,
    pair: Sequence[str] | None = None,
    healthy: checks.Names | None = None,
    n: float = 1_000_000,
    seed: int | None = None,
    threads: int | None = None,
    alpha: float = 0.01,
    bootstrap: Iterable[Model] | None = None,
    sample_size: SampleSize | None = None,
    pooled: bool | None = None,
    method: Literal["delta", "draws", "bootstrap"] | None = None,
    draws: int = DRAWS,
    level: float = 0.95,
) -> Scenarios:
    """Set scenarios against a baseline, exactly and with each person living under all of them.

    Where there is a source of parameter uncertainty, as for `analytic.uncertainty`, the
    differences in moments and ill health and the ratios get intervals, from one draw for all. A
    function is applied to each draw of the baseline, and estimates from one fit share their
    coefficients. Notes name what is taken as independent or as known.

    Args:
        scenarios: The scenarios by name, the baseline first. Each is a model, a fit or its
            `estimate`, a function of the baseline's model, a pair of one of these and measures
            of its own, or a `Study`. A study alone stands for itself and its scenarios.
        measures: A mapping from names to rewards, or one reward. By default those of a study, or
            else time in each living state and "total".
        start: Who is in the cohort: a state; "stable", the mix that survivors would settle into;
            shares by state, as in `{"H": 0.9, "U": 0.1}`; or shares by age and state, as in
            `{(50, "H"): 0.6, (60, "U"): 0.4}`. By default the model's prevalence if it has one, and
            otherwise its first state. Both that and "stable" are each scenario's own.
        start_age: The age at which the cohort starts. By default the model's first.
        ratios: The ratios of differences that are wanted, as in `[("cost", "qalys")]` or
            `["cost/qalys"]`. By default those of the baseline's study.
        pair: The two measures of the covariance, the indices and d(h,u). By default the first two.
        healthy: The states that count as healthy, if the study, the measures and the states'
            names do not tell.
        n: The number of paired lives, or 0 for none.
        seed: Makes the lives and the draws repeatable. By default one is chosen and shown.
        threads: The number of threads. By default all processors.
        alpha: The family-wise type I error of the verdict on the paired lives.
        bootstrap: The baseline's model, fitted to resampled data.
        sample_size: The number of people behind the baseline, as for `analytic.uncertainty`.
        pooled: Whether `sample_size` counts together the ages that have the same probabilities.
        method: For coefficients, "delta" (the default) or "draws"; for a fit also "bootstrap".
        draws: How many times to draw the parameters, or 0 for no intervals by any method.
        level: The probability with which an interval should hold the true difference.

    Returns:
        A `Scenarios`, with the differences, the ratios, the compression of ill health, the change
        in d(h,u) and the verdict. If lives cannot be paired, a note says why, and it has the rest.

    Raises:
        InputError: If the scenarios differ in their states, their ages or the names of their
            measures, or an argument is not valid.

    Examples:
        >>> import mcwr
        >>> model = mcwr.Model([[0.7, 0.2, 0.1], [0.1, 0.6, 0.3]], states=["H", "U"])
        >>> both = {"base": model, "new": lambda m: m.scaled([("H", "U")], 0.5)}
        >>> result = mcwr.compare.scenarios(both, n=10_000, seed=1)
        >>> result.compression
          scenario    in_years    as_share
        0      new  compressed  compressed
        >>> result.verdict
        'pass'
    """
    resolved = given.scenarios_of(scenarios, measures, start, start_age)
    problems, study = given.problems_in(resolved), next(iter(resolved.values())).study
    (base, *others), names = problems, next(iter(problems.values())).names
    alpha, level = checks.proportion("alpha", alpha), checks.proportion("level", level)
    own_seed, draws = choose_seed(seed), checks.whole("draws", draws, 0, 10**7)
    run = Run.of(n, own_seed, threads) if checks.whole("n, the number of lives,", n, 0) else None
    if study is not None:
        ratios = study.ratios if ratios is None else ratios
        healthy = study.healthy if healthy is None else healthy
    ill, notes = ill_health(problems, healthy)
    wanted = _Wanted(
        names,
        choose_pair(names, pair) if pair is not None or len(names) > 1 else (),
        checked_ratios(() if ratios is None else ratios, names),
        bool(ill),
        healthy,
    )

    values = wanted.values(problems)
    for doubt in _doubts(problems, values):
        notes.append(doubt)
        warn(doubt)
    ratio_rows = wanted.ratio_rows(values)
    joints = joints_of(problems, wanted.pair)
    unequal, lacking = inequality_values(problems, wanted.pair, joints)
    for name, own in values.items():
        own |= unequal[name]
    frame = _frame(values, ratio_rows, names)

    data = Data(None, bootstrap, sample_size, pooled)
    is_asked = bool(data.kinds) or method is not None
    found = None
    if draws:
        try:
            together = Together.of(resolved, data)
            if together.is_uncertain or is_asked:
                _, found = together.intervals(
                    wanted.differences, method, draws, level, own_seed, seed_is_used=True
                )
            notes += together.notes
        except InputError as error:
            if is_asked:
                raise
            notes.append(f"The differences have no intervals. {' '.join(str(error).split())}")
            warn(notes[-1])
    if found is not None:
        frame = _with_intervals(frame, wanted.labels(problems), found, wanted.ratios)
    elif is_asked or draws not in (0, DRAWS) or level != 0.95:
        why = "no source of uncertainty can be used" if draws else "draws is 0"
        notes.append(f"The options for intervals were not used, since {why}.")

    paired = None
    if run is not None:
        try:
            paired = paired_differences(problems, run, alpha)
        except InputError as error:
            notes.append(f"No lives were simulated. {' '.join(str(error).split())}")
    is_random = paired is not None or (found is not None and found.seed is not None)
    if seed is not None and not is_random:
        notes.append("seed (--seed) was not used, since nothing is drawn at random here.")
    each = {name: problem.conventions() for name, problem in problems.items()}
    own_notes = labelled_notes({name: own.notes for name, own in each.items()})
    if paired is not None:
        own_notes += paired.validation.conventions.notes
    own_notes += [
        f"The {what} of {name!r} is {getattr(each[name], what)}, unlike the baseline's."
        for name in others
        for what in ("timing", "start")
        if getattr(each[name], what) != getattr(each[base], what)
    ]
    conventions = replace(
        each[base],
        seed=own_seed if is_random else None,
        notes=tuple(dict.fromkeys([*own_notes, *notes, *lacking])),
    )
    return Scenarios(
        conventions, base, tuple(others), names, joints, found and found.method, level, frame,
        problems, tuple(wanted.ratios), ill, paired,
    )  # fmt: skip


def _doubts(problems: Mapping[str, Problem], values: Mapping[str, Values]) -> Iterator[str]:
    """Comparisons that are probably not those which the user meant."""
    (first, base), *others = problems.items()
    for name, own in others:
        if (
            own.model == base.model
            and own.conventions().start == base.conventions().start
            and np.array_equal([*values[name].values()], [*values[first].values()], equal_nan=True)
        ):
            yield (
                f"The scenario {name!r} is the same as the baseline in its model, its start and "
                "the moments of its measures. Check what it was meant to change."
            )
    unfixed = {
        measure: None
        for _, own in others
        if own.model != base.model
        for measure, reward in own.measures.items()
        if any(isinstance(term, Loss) and term.standard is None for term in terms_of(reward))
    }
    if unfixed:
        yield (
            f"What a death takes away in {quoted(unfixed)} has no standard, so each scenario uses "
            "its own model, and lower mortality can raise the loss. For one yardstick, give the "
            "baseline's model as standard= (standard_model in a study file)."
        )


@dataclass(frozen=True)
class _Wanted:
    """The differences that can get intervals: in moments and ill health, and the ratios."""

    names: tuple[str, ...]
    pair: tuple[str, ...]
    ratios: list[tuple[str, str]]
    has_ill_health: bool
    healthy: checks.Names | None

    def values(self, problems: Mapping[str, Problem]) -> dict[str, Values]:
        found = {k: moment_values(each, self.names, self.pair) for k, each in problems.items()}
        if self.has_ill_health:
            for name, ill in ill_health(problems, self.healthy)[0].items():
                found[name][ILL_HEALTH, "time"] = ill.time
                found[name][ILL_HEALTH, "share of life"] = ill.share
        return found

    def ratio_rows(self, values: Mapping[str, Values]) -> list[Ratio]:
        base, *others = values

        def apart(scenario: str, name: str) -> float:
            return float(difference(values[scenario][name, "mean"], values[base][name, "mean"]))

        return [
            Ratio(scenario, top, bottom, apart(scenario, top), apart(scenario, bottom))
            for scenario in others
            for top, bottom in self.ratios
        ]

    def labels(self, problems: Mapping[str, Problem]) -> list[tuple[str, str, str]]:
        """The scenario, measure and statistic of each of `differences`."""
        values = self.values(problems)
        keys = [(name, *key) for name in list(values)[1:] for key in values[name]]
        return keys + [(each.scenario, each.label, RATIO) for each in self.ratio_rows(values)]

    def differences(self, problems: Mapping[str, Problem]) -> Floats:
        values = self.values(problems)
        base, *others = (np.array(list(own.values())) for own in values.values())
        ratios = [each.value for each in self.ratio_rows(values)]
        return np.concatenate([*(difference(own, base) for own in others), ratios])


def _frame(values: Mapping[str, Values], ratios: list[Ratio], names: Sequence[str]) -> pd.DataFrame:
    base, *others = values
    order = {name: at for at, name in enumerate(names)}
    keys = sorted(values[base], key=lambda k: order.get(k[0], len(order) + (k[0] == ILL_HEALTH)))
    rows = []
    for name in others:
        for key in keys:
            old, new = values[base][key], values[name][key]
            rows.append((name, *key, old, new, float(difference(new, old))))
        rows += [
            (name, r.label, RATIO, np.nan, np.nan, r.value) for r in ratios if r.scenario == name
        ]
    return pd.DataFrame(rows, columns=[*_KEYS, "baseline", "value", "difference"])


def _with_intervals(
    frame: pd.DataFrame,
    labels: list[tuple[str, str, str]],
    found: Found,
    ratios: list[tuple[str, str]],
) -> pd.DataFrame:
    """A ratio whose denominator may be 0 has no limits, and gets none."""
    limits, place = np.column_stack(found.intervals), {key: at for at, key in enumerate(labels)}
    for scenario in dict.fromkeys(key[0] for key in labels):
        for top, bottom in ratios:
            _, lower, upper = limits[place[scenario, bottom, "mean"]]
            if lower <= 0 <= upper:
                limits[place[scenario, Ratio(scenario, top, bottom, 0, 0).label, RATIO]] = np.nan
    table = pd.DataFrame(labels, columns=_KEYS)
    table[list(found.intervals._fields)] = limits
    return frame.merge(table.drop_duplicates(_KEYS), how="left", on=_KEYS)
