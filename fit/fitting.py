"""From a panel and a user's choices to the findings of a fit."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..model.panel import Panel, unit_notes
from ..model.support.errors import InputError, quoted, warn
from ..model.support.types import Floats, Ints
from . import diagnosis
from .cautions import never_seen, of_covariates, of_death_dates, of_the_step
from .findings import Data, Findings
from .formulas.covariates import Covariate
from .formulas.design import Design, Terms, Wording
from .likelihood.blocks import Likelihood
from .likelihood.groups import groups
from .likelihood.maximum import Maximum, approached, maximum
from .likelihood.spells import Spells
from .likelihood.tree import Clock
from .likelihood.variance import Sampling
from .method import Method, Moves, Transition
from .start import Tallied

Formula = str | Mapping[Any, str]
OTHERS = "others"
_LEARNING_ROWS = 20_000


def fitted(
    panel: Panel, formula: Formula, transitions: Iterable[Transition] | None, method: Method
) -> tuple[Findings, Data]:
    """Fit, and warn of all that a user must not miss."""
    if not isinstance(panel, Panel):
        raise InputError(f"Expected a Panel, not a {type(panel).__name__}. Use mcwr.read_panel.")
    blank = Moves(panel.states, panel.absorbing, ())
    wordings = _wordings(formula, panel, blank)
    names = list(dict.fromkeys(name for each in wordings.values() for name in each.covariates))
    spells, sampling = Spells.of(panel, names, method), Sampling.of(panel)
    counts = spells.counts(blank.shape)
    moves = _moves(blank, counts, transitions, wordings)
    begun = spells.beginnings()
    design = _design(moves, wordings, spells, begun)
    span = float(spells.rows.age[spells.first].min()), float(spells.rows.age[spells.last].max())
    width = _unit(span[1] - span[0])

    likelihood = Likelihood.of(spells, moves, design, Clock(method, design.uses_age, width))
    start = _crude(likelihood, counts)
    if (near := approached(likelihood, start)) is None:
        raise diagnosis.impossible(panel, likelihood, start)
    likelihood, found = _refined(likelihood, maximum(likelihood, *near))
    failures, is_unknown = diagnosis.failures(likelihood, found, start)
    if too_long := of_the_step(spells, len(panel.states), method):
        failures = [f"{each} But first try a shorter step." for each in failures]
    root, penalty = _errors(likelihood, found, sampling)

    covariates = _covariates(spells, begun)
    tallied = Tallied.of(spells, covariates, len(panel.states), width)
    cautions = [
        *spells.cautions,
        *never_seen(moves, counts, transitions is not None),
        *of_death_dates(spells, len(panel.states), method),
        *too_long,
        *of_covariates(spells, begun),
        *sampling.cautions,
    ]
    for message in [*cautions, *failures]:
        warn(message)
    person = spells.rows.person[spells.first]
    deaths = int(counts[:, len(panel.states) :].sum())
    findings = Findings(
        method=method,
        moves=moves,
        design=design,
        covariates=covariates,
        coefficients=likelihood.parameters.coefficients @ found.point,
        root=likelihood.parameters.coefficients @ root,
        is_unknown=is_unknown,
        log_likelihood=found.value * float(spells.weight.mean()),
        aic=2 * (penalty - found.value),
        errors=sampling.described,
        counts=(1 + int(np.count_nonzero(np.diff(person))), len(person), deaths),
        span=span,
        tally=tallied.tally,
        failures=tuple(failures),
        notes=(
            *cautions,
            *unit_notes(panel),
            *spells.notes,
            *sampling.notes,
            *_unused(panel, names, design, method),
        ),
    )
    return findings, Data(panel, likelihood, found, sampling, tallied)


# Formulas by the places of their transitions, with that for all others under None.
_Wordings = dict[tuple[int, int] | None, Wording]


def _wordings(formula: Formula, panel: Panel, blank: Moves) -> _Wordings:
    given = formula if isinstance(formula, Mapping) else {OTHERS: formula}
    found: _Wordings = {}
    for key, text in given.items():
        place = None if key == OTHERS else blank.place(key, "formula")
        if place in found:
            raise InputError(f"formula has the transition {key!r} twice. Give it once.")
        found[place] = Wording.of(text, panel)
    return found


def _moves(
    blank: Moves, counts: Floats, given: Iterable[Transition] | None, wordings: _Wordings
) -> Moves:
    """The transitions that are given, or else those that are seen or have a formula."""
    named = {pair for pair in wordings if pair is not None}
    if given is None:
        pairs = named | {(i, j) for i, j in np.argwhere(counts).tolist() if i != j}
    else:
        listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        pairs = {blank.place(each, "transitions") for each in listed}
    if not pairs:
        raise InputError(
            "There is no transition to fit: none is listed, or nobody changes state between the "
            "interviews that are used. Check the column of states."
        )

    def labels(some: set[tuple[int, int]]) -> str:
        return ", ".join(replace(blank, pairs=tuple(sorted(some))).labels)

    if named - pairs:
        raise InputError(
            f"There is a formula for {labels(named - pairs)}, which transitions does not list. "
            "Add it there, or take its formula out."
        )
    if None not in wordings and pairs - named:
        raise InputError(
            f"There is no formula for {labels(pairs - named)}. Give one for each, or one for all "
            f"the rest under the key {OTHERS!r}."
        )
    if None in wordings and pairs == named:
        warn(f"The formula for {OTHERS!r} is not used, since every transition has its own.")
    return replace(blank, pairs=tuple(sorted(pairs)))


def _design(moves: Moves, wordings: _Wordings, spells: Spells, begun: Ints) -> Design:
    """Formulas learn from the rows at which intervals begin, or from an even sample of them."""
    ages, pattern = spells.rows.age[begun], spells.patterns.of_row[begun]
    chosen = np.arange(0, len(begun), -(-len(begun) // _LEARNING_ROWS))
    if len(chosen) < len(begun):  # It must still hold every level, and the extremes.
        one = groups(pattern)[1]
        needed = [chosen, np.array([ages.argmin(), ages.argmax()]), groups(np.floor(ages))[1]]
        for values in spells.patterns.at(pattern[one]).values():
            levels = groups(values)[1]
            is_factor = isinstance(values, pd.Categorical) or len(levels) < 1000
            needed.append(one[levels if is_factor else [values.argmin(), values.argmax()]])
        chosen = np.flatnonzero(np.bincount(np.concatenate(needed)))
    columns = {
        name: values.remove_unused_categories() if isinstance(values, pd.Categorical) else values
        for name, values in spells.patterns.at(pattern[chosen]).items()
    }
    each = [wordings[pair] if pair in wordings else wordings[None] for pair in moves.pairs]
    distinct = list(dict.fromkeys(each))
    formulas = tuple(Terms.learnt(wording, columns, ages[chosen]) for wording in distinct)
    return Design(formulas, tuple(distinct.index(wording) for wording in each))


def _covariates(spells: Spells, begun: Ints) -> tuple[Covariate, ...]:
    patterns = spells.patterns
    entry = np.flatnonzero(np.diff(spells.rows.person[spells.first], prepend=-1))
    seen = patterns.at(np.flatnonzero(np.bincount(patterns.of_row[begun])))
    at_first = patterns.at(patterns.of_row[spells.first[entry]])
    return tuple(Covariate.of(k, seen[k], at_first[k], spells.weight[entry]) for k in seen)


def _unit(span: float) -> float:
    """A round length of time that is short beside the ages: for years of age, 1."""
    return 1.0 if 4 <= span <= 200 or span == 0 else 10.0 ** round(math.log10(span / 30))


def _crude(likelihood: Likelihood, counts: Floats) -> Floats:
    """The parameters of constant transitions, as if nobody moved twice between interviews."""
    blocks, spells = likelihood.blocks, likelihood.blocks.spells
    moves, step, gaps = blocks.moves, blocks.clock.method.step, spells.gaps
    time = gaps if step is None else (gaps / step).clip(1)
    at_risk = np.bincount(spells.rows.state[spells.first], time, len(counts)) + (time.mean() or 1)
    rates = (counts[moves.origin, moves.target] + 0.5) / at_risk[moves.origin]
    leaving = np.bincount(moves.origin, rates)[moves.origin]
    if step is None:
        rates /= (leaving * gaps.max() / 100).clip(1)
    else:
        rates /= (1 - leaving).clip(0.05)
    constant = np.outer(likelihood.mean, np.log(rates))
    return np.tensordot(constant, likelihood.parameters.basis, 2)


def _refined(likelihood: Likelihood, found: Maximum) -> tuple[Likelihood, Maximum]:
    """Halve the stretches of age until that moves no estimate by a hundredth of its error."""
    clock = likelihood.blocks.clock
    if clock.method.step is not None or not clock.advances or not found.has_settled:
        return likelihood, found
    for _ in range(5):
        clock = replace(clock, width=clock.width / 2)
        finer, curvature = likelihood.by(clock), found.curvature
        along = finer(found.point[None], "Checking the accuracy")[1][0] @ curvature.directions
        if (along**2 / curvature.positive)[~curvature.is_flat].sum() < 1e-4:
            return likelihood, found
        likelihood, found = finer, maximum(finer, found.point, curvature)
    warn(
        "The rates jump or bend too sharply with age to be followed to a hundredth of a standard "
        "error. Put jumps at whole ages, or use a smoother formula."
    )
    return likelihood, found


def _errors(likelihood: Likelihood, found: Maximum, sampling: Sampling) -> tuple[Floats, float]:
    """The symmetric root of the parameters' covariance, and their effective number for the AIC."""
    curvature = found.curvature
    firm = ~curvature.is_flat
    directions, values = curvature.directions[:, firm], curvature.values[firm]
    if not sampling.is_complex or not firm.any():
        return directions / np.sqrt(values) @ directions.T, len(firm)
    spells, steps = likelihood.blocks.spells, curvature.small_steps[firm]
    unit = sampling.unit[spells.rows.person[spells.first]]
    scores = likelihood.scores(found.point, directions * steps, unit, len(sampling.stratum))
    spread = sampling.spread(scores) / np.outer(steps, steps)
    variances, axes = np.linalg.eigh(spread / np.outer(values, values))
    axes = directions @ axes
    # The trace is Lumley and Scott's (2015) count of the parameters under a complex design.
    penalty = float((np.diag(spread) / values).sum() + (~firm).sum())
    return axes * np.sqrt(variances.clip(0)) @ axes.T, penalty


def _unused(panel: Panel, names: list[str], design: Design, method: Method) -> list[str]:
    notes = []
    if left := [name for name in panel.interviews.covariates.columns if name not in names]:
        notes.append(f"The formula does not use the panel's {quoted(left, 8)}.")
    if "age" in names:
        notes.append(
            f"Time runs along {panel.age_name!r}. 'age' is a covariate here, so it keeps its "
            "value between interviews and in the model. For age to advance, read the panel with "
            "it as the age."
        )
    elif not design.uses_age:
        notes.append("The formula has no age, so the transitions are the same at all ages.")
    if method.holds_age and design.uses_age:
        notes.append(
            "Age was held at its value at the start of each interval, so the rates belong to ages "
            "about half an interval older than they say. That biases expectancies."
        )
    elif method.holds_age:
        notes.append("hold_age (--hold-age) has no effect, since no rate changes with time.")
    if not method.bridges and not method.exact_deaths:
        notes.append("exact_deaths=False (--interval-deaths) matters only for part of a step here.")
    return notes
