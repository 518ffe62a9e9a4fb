"""The mixture of the populations that a fit's covariates tell apart."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product

import numpy as np

from ..model.populations.estimates import MixedEstimate
from ..model.populations.mixture import Mixture, mixture
from ..model.support import checks
from ..model.support.errors import InputError, quoted
from ..model.support.types import Bools, LastAge
from .findings import Data, Findings
from .formulas.covariates import Covariate, Where
from .models import estimate_of
from .start import ENOUGH


def levels_as_text(covariate: Covariate) -> list[str]:
    """Its levels, as they label populations. A covariate with many numbers has none."""
    return [k if isinstance(k, str) else f"{k:.15g}" for k in covariate.levels]


def _combinations(findings: Findings, over: Sequence[str]) -> dict[str, dict[str, str]]:
    """The levels of each population, under its label."""
    levels = {each.name: levels_as_text(each) for each in findings.covariates if each.levels}
    for name in (name for name in over if name not in levels):
        raise InputError(
            f"A fit is mixed over covariates with few levels, and {name!r} is none. This fit has "
            f"{quoted(levels) or 'none'}. Put it in the formula, in groups if it has many values."
        )
    each = product(*(levels[name] for name in over))
    return {"/".join(values): dict(zip(over, values, strict=True)) for values in each}


def panel_shares(
    findings: Findings, over: Sequence[str], where: Mapping[str, object], age: float
) -> tuple[dict[str, float], float, str]:
    """Each population's share of the interviews near `age`, their effective number, and a note.

    Those of `where` that are levels of covariates choose the people.
    """
    tally, combinations = findings.tally, _combinations(findings, over)
    covariates = {each.name: each for each in findings.covariates}

    def having(values: Mapping[str, object]) -> Bools:
        cells = np.ones(len(tally.place), dtype=np.bool_)
        for name, value in values.items():
            each = covariates[name]
            cells &= tally.levels[name] == [*each.levels].index(each.checked(value))
        return cells

    alike = {
        name: value
        for name, value in where.items()
        if name in covariates and covariates[name].checked(value) in covariates[name].levels
    }
    members = np.array([having({**alike, **levels}) for levels in combinations.values()])
    weight = tally.weight.sum(axis=1)
    cells = np.flatnonzero(members.any(axis=0) & (weight > 0))
    if not len(cells):
        raise InputError(
            f"Nobody in the panel has these values of {quoted(alike)}, so it cannot tell the "
            "shares of the populations. Give the shares."
        )
    near = cells[tally.near(cells, np.array([age]), ENOUGH * len(members))[0]]
    totals = members[:, near] @ weight[near]
    low, high = tally.place[near].min() * tally.width, tally.place[near].max() * tally.width
    note = (
        f"The shares of the populations are those of the panel's {tally.count[near].sum():,.0f} "
        + (
            f"interviews at age {low:g}"
            if low == high
            else f"interviews at ages {low:g} to {high:g}"
        )
        + f", among people with this {' and '.join(alike)}" * bool(alike)
    )
    shares = dict(zip(combinations, (totals / totals.sum()).tolist(), strict=True))
    return shares, float(totals.sum() ** 2 / tally.squares[near].sum()), note + "."


def mixed_estimate(
    findings: Findings, data: Data | None, where: Where, ages: Iterable[float] | None,
    last_age: LastAge | None, over: checks.Names, shares: Mapping[str, float] | None,
) -> MixedEstimate:  # fmt: skip
    """One population for each combination of the levels of the covariates `over`."""
    names = checks.names("over", over)
    given = {str(k): v for k, v in checks.mapping("where", where, "{'sex': 1}").items()}
    if not names:
        raise InputError("shares is for a mixture. Name its covariates, as in over='education'.")
    for name in given.keys() & set(names):
        raise InputError(f"where chooses one {name}, and over mixes them all. Keep one of the two.")
    ages = list(ages) if isinstance(ages, Iterable) else ages
    parts = {
        label: estimate_of(findings, data, given | levels, ages, last_age)
        for label, levels in _combinations(findings, names).items()
    }
    models = {label: part.model for label, part in parts.items()}
    size, notes = None, []
    if shares is None:
        age = next(iter(models.values())).ages[0]
        shares, size, note = panel_shares(findings, names, given, age)
        notes = [note]
    model = mixture(models, shares)
    model = model.replace(notes=(*model.notes, *notes))
    assert isinstance(model, Mixture)
    return MixedEstimate(model, parts, size)
