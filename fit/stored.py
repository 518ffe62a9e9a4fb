"""A fit as plain data, without its interviews, and the fit made again from those."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, PositiveFloat, ValidationError

from ..model.support.errors import InputError
from ..model.support.types import Array
from .agreement.proportions import COLUMNS, observed
from .findings import Findings
from .formulas import stored
from .formulas.covariates import Covariate
from .formulas.design import Design
from .method import Method, Moves
from .result import Fit, findings_of
from .start import Tally


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Method(_Part):
    step: PositiveFloat | None
    exact_deaths: bool
    bridges: bool
    pooled: bool
    holds_age: bool


class _Covariate(_Part):
    name: str
    levels: tuple[str, ...] | tuple[float, ...]
    mean: float | None
    span: tuple[float, float] | None


class _Tally(_Part):
    width: PositiveFloat
    place: list[int]
    levels: dict[str, list[int]]
    count: list[float]
    weight: list[list[float]]
    squares: list[float]


_Number = float | None
_Proportion = tuple[str, str, str, float, float, float, int, _Number, _Number, _Number, _Number]


class _Fit(_Part):
    failures: tuple[str, ...]
    notes: tuple[str, ...]
    method: _Method
    states: tuple[str, ...]
    absorbing: tuple[str, ...]
    transitions: list[tuple[str, str, int]]  # With the place of the formula.
    formulas: list[dict[str, Any]]
    covariates: list[_Covariate]
    coefficients: list[tuple[str, float, bool]]  # With whether it has an estimate.
    covariance_root: list[list[float]]
    log_likelihood: float
    aic: float
    errors: str
    counts: tuple[int, int, int]
    span: tuple[float, float]
    tally: _Tally
    proportions: list[_Proportion]


def as_data(fit: Fit) -> dict[str, Any]:
    """All that `from_data` needs, as lists, mappings, text and finite numbers."""
    found = findings_of(fit)
    moves, design, tally = found.moves, found.design, found.tally
    known = (~found.is_unknown).tolist()
    return {
        "failures": found.failures,
        "notes": found.notes,
        "method": asdict(found.method),
        "states": moves.states,
        "absorbing": moves.absorbing,
        "transitions": [(*pair, k) for pair, k in zip(moves.names, design.of_move, strict=True)],
        "formulas": [stored.as_data(terms, found.covariates) for terms in design.formulas],
        "covariates": [asdict(each) for each in found.covariates],
        "coefficients": [(*c, k) for c, k in zip(fit.coefficients.items(), known, strict=True)],
        "covariance_root": found.root.tolist(),
        "log_likelihood": found.log_likelihood,
        "aic": found.aic,
        "errors": found.errors,
        "counts": [int(count) for count in found.counts],
        "span": found.span,
        "tally": {
            "width": tally.width,
            "levels": {name: each.tolist() for name, each in tally.levels.items()},
            **{k: getattr(tally, k).tolist() for k in ("place", "count", "weight", "squares")},
        },
        "proportions": [
            [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in row]
            for row in observed(fit).itertuples(index=False)
        ],
    }


def from_data(data: Mapping[str, Any]) -> Fit:
    """The fit, if all its parts belong together."""
    try:
        saved = _Fit.model_validate(data)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(f"At {'.'.join(map(str, fault['loc']))}: {fault['msg']}.") from None
    blank = Moves(saved.states, saved.absorbing, ())
    pairs = tuple(blank.place(each[:2], "transitions") for each in saved.transitions)
    try:
        formulas = tuple(map(stored.from_data, saved.formulas))
    except InputError:
        raise
    except Exception as error:  # formulaic fails in many ways on a state that it does not know.
        raise InputError(f"A formula cannot be made again: {error!r}.") from None
    of_move = tuple(k for _, _, k in saved.transitions)
    _require(bool(of_move) and set(of_move) == set(range(len(formulas))), "transitions")
    covariates = tuple(Covariate(**dict(each)) for each in saved.covariates)
    used = {name for terms in formulas for name in terms.wording.covariates}
    _require(used <= {each.name for each in covariates}, "covariates")
    size, root = len(saved.coefficients), saved.covariance_root
    table = pd.DataFrame(saved.proportions, columns=list(COLUMNS))
    findings = Findings(
        method=Method(**dict(saved.method)),
        moves=Moves(saved.states, saved.absorbing, pairs),
        design=Design(formulas, of_move),
        covariates=covariates,
        coefficients=np.array([value for _, value, _ in saved.coefficients]),
        root=_array("covariance_root", root, size, len(root[0]) if root else 0),
        is_unknown=np.array([not is_known for _, _, is_known in saved.coefficients]),
        log_likelihood=saved.log_likelihood,
        aic=saved.aic,
        errors=saved.errors,
        counts=saved.counts,
        span=saved.span,
        tally=_tally(saved, covariates),
        failures=saved.failures,
        notes=saved.notes,
        proportions=[table.astype(dict.fromkeys(COLUMNS[-4:], float))],
    )
    fit, labels = Fit(findings, None), [label for label, _, _ in saved.coefficients]
    _require(size == len(findings.design.cells[0]), "coefficients")
    _require(labels == list(fit.coefficients.index), "coefficients")
    _require(bool(saved.failures) or not findings.is_unknown.any(), "failures")
    return fit


def _tally(saved: _Fit, covariates: tuple[Covariate, ...]) -> Tally:
    tally, cells = saved.tally, len(saved.tally.place)
    _require(cells > 0 and set(tally.levels) == {c.name for c in covariates if c.levels}, "tally")
    return Tally(
        tally.width,
        np.array(tally.place),
        {name: _array("tally", each, cells) for name, each in tally.levels.items()},
        _array("tally", tally.count, cells),
        _array("tally", tally.weight, cells, len(saved.states)),
        _array("tally", tally.squares, cells),
    )


def _array(key: str, values: list[Any], *shape: int) -> Array:
    _require(np.array(values, dtype=object).shape == shape, key)
    return np.array(values)


def _require(holds: bool, key: str) -> None:
    if not holds:
        raise InputError(f"The key {key} does not match the rest.")
