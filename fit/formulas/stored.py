"""What a formula has learnt, as plain data, and the formula made again from those."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.parser.types import Factor

from ...model.support.errors import InputError
from ...model.support.types import Floats
from .covariates import Covariate
from .design import Columns, Terms, Wording, variables_frame
from .syntax import FUNCTIONS, parsed

_ROWS = 7


def as_data(terms: Terms, covariates: Sequence[Covariate]) -> dict[str, Any]:
    """The formula with its knots, centres and levels, and its terms in a few made-up rows."""
    wording, spec = terms.wording, terms.spec
    checks = []
    for age, values in _trials(terms, [c for c in covariates if c.name in wording.covariates]):
        with suppress(InputError):  # A factor has no value between its levels.
            row = terms.matrix(_columns([values]), np.array([age]))[0]
            checks.append({"age": age, "covariates": values, "terms": row.tolist()})
    if not checks:
        raise InputError(
            f"The formula {wording.text!r} cannot be saved, since it has no value at the ends of "
            "its variables' ranges. Work its terms out as columns of the panel."
        )
    return {
        "text": wording.text,
        "ages": list(wording.ages),
        "covariates": list(wording.covariates),
        "span": list(terms.span),
        "bounded": list(terms.bounded),
        "transforms": _plain(dict(spec.transform_state)),
        "levels": {
            name: _plain(list(state["categories"]))
            for name, (kind, state) in spec.encoder_state.items()
            if kind is Factor.Kind.CATEGORICAL
        },
        "terms": terms.names,
        "checks": checks,
    }


def from_data(data: Mapping[str, Any]) -> Terms:
    """The formula again, if it still gives the terms that it gave."""
    wording = Wording(data["text"], tuple(data["ages"]), tuple(data["covariates"]))
    formula, variables = parsed(wording.text)
    if set(variables) != {*wording.ages, *wording.covariates}:
        raise InputError(f"The formula {wording.text!r} has other variables than those listed.")
    checks = data["checks"]
    ages = np.array([row["age"] for row in checks], np.float64)
    columns = _columns([row["covariates"] for row in checks])
    levels = {
        name: (Factor.Kind.CATEGORICAL, {"categories": each})
        for name, each in data["levels"].items()
    }
    spec = ModelSpec(
        formula, output="numpy", na_action="raise", encoder_state=levels,
        transform_state=_learnt(data["transforms"]),
    )  # fmt: skip
    frame = variables_frame(wording, columns, ages)
    spec = spec.get_model_matrix(frame, context=FUNCTIONS).model_spec
    (low, high), (below, above) = data["span"], data["bounded"]
    terms = Terms(wording, spec, (float(low), float(high)), (bool(below), bool(above)))
    saved = np.array([row["terms"] for row in checks], np.float64)
    slack = 1e-9 * np.abs(saved).max(axis=0) + 1e-12
    if terms.names != data["terms"] or (np.abs(terms.matrix(columns, ages) - saved) > slack).any():
        raise InputError(
            f"The formula {wording.text!r} no longer gives the terms that were saved with it. The "
            "file was edited, or this version of formulaic works them out differently."
        )
    return terms


def _trials(
    terms: Terms, covariates: Sequence[Covariate]
) -> list[tuple[float, dict[str, float | str]]]:
    """Ages and covariates that run through their ranges and levels, and are nobody's own."""
    count = max([_ROWS, *(len(each.levels) for each in covariates)])
    values = {
        each.name: each.levels or _spaced(each.span or (0, 0), count).tolist()
        for each in covariates
    }
    return [
        (age, {name: own[k % len(own)] for name, own in values.items()})
        for k, age in enumerate(_spaced(terms.span, count).tolist())
    ]


def _spaced(span: tuple[float, float], count: int) -> Floats:
    values = np.linspace(*span, count)
    return values.round() if span[0] % 1 == span[1] % 1 == 0 else values


def _columns(rows: Sequence[Mapping[str, float | str]]) -> Columns:
    return {
        name: (pd.Categorical if isinstance(first, str) else np.array)([row[name] for row in rows])
        for name, first in rows[0].items()
    }


def _plain(value: Any) -> Any:
    """For JSON, which has neither arrays nor keys that are numbers."""
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    if isinstance(value, dict):
        if all(isinstance(key, str) for key in value):
            return {key: _plain(item) for key, item in value.items()}
        return {"pairs": [_plain(pair) for pair in value.items()]}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _learnt(value: Any) -> Any:
    if isinstance(value, list):
        return [_learnt(item) for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == {"array"}:
        return np.array(value["array"], np.float64)
    if value.keys() == {"pairs"}:
        return dict(_learnt(value["pairs"]))
    return {key: _learnt(item) for key, item in value.items()}
