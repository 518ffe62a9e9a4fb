"""The values of a formula's terms, for any covariates and ages."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError

from ...model.panel import Panel
from ...model.support.errors import InputError, unknown
from ...model.support.types import Array, Floats
from .syntax import FUNCTIONS, parsed

INTERCEPT = "intercept"
# Covariates by name, each with a value for every row: floats, or a pandas Categorical of text.
Columns = Mapping[str, Any]
# Beyond the data, a spline goes on with its mean slope over this last part of the ages.
_TAIL = 0.2


@dataclass(frozen=True)
class Wording:
    """A checked formula, and what its variables are in a panel."""

    text: str
    ages: tuple[str, ...]  # Its names for the age, if it has any.
    covariates: tuple[str, ...]

    @classmethod
    def of(cls, text: str, panel: Panel) -> "Wording":
        """With each variable looked up."""
        columns = [str(name) for name in panel.interviews.covariates.columns]
        ages = [name for name in dict.fromkeys([panel.age_name, "age"]) if name not in columns]
        _, variables = parsed(text)
        for name in variables:
            if name not in ages + columns:
                raise unknown(f"variable in the formula {text!r}:", name, ages + columns)
        used = tuple(name for name in variables if name in ages)
        return cls(text, used, tuple(name for name in variables if name in columns))


@dataclass(frozen=True)
class Terms:
    """A formula with what it has learnt from the data: knots, centres and the levels of factors."""

    wording: Wording
    spec: Any  # formulaic's ModelSpec.
    span: tuple[float, float]  # The ages that it has seen.
    # Whether it has no value of its own below those ages, and above them.
    bounded: tuple[bool, bool] = (False, False)

    @classmethod
    def learnt(cls, wording: Wording, columns: Columns, ages: Floats) -> "Terms":
        """From rows that have every level of the covariates, and the youngest and oldest age."""
        frame = variables_frame(wording, columns, ages)
        with _explained(wording):
            spec = parsed(wording.text)[0].get_model_matrix(
                frame, output="numpy", context=FUNCTIONS, na_action="raise"
            ).model_spec  # fmt: skip
        if not spec.column_names:
            raise InputError(f"The formula {wording.text!r} has no terms. Give at least '1'.")
        low, high = float(ages.min()), float(ages.max())
        terms = cls(wording, spec, (low, high))
        if not wording.ages or not (spec.transform_state or _factors(spec)):
            return terms
        one = {name: values[:1] for name, values in columns.items()}
        below, above = (terms._fails(one, age) for age in (2 * low - high, 2 * high - low))
        return replace(terms, bounded=(below, above))

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        named = (INTERCEPT if name == "Intercept" else name for name in self.spec.column_names)
        return [re.sub(r"(?<=\d)\.0\]", "]", name) for name in named]

    def matrix(self, columns: Columns, ages: Floats) -> Floats:
        """The terms `[row, term]`."""
        low, high = self.span
        inside = ages.clip(low if self.bounded[0] else None, high if self.bounded[1] else np.inf)
        X = self._evaluated(columns, inside)
        if (inside != ages).any():
            reach = _TAIL * (high - low)
            reach = max(round(reach), 1) if low % 1 == high % 1 == 0 else reach  # For C(age).
            rise = X - self._evaluated(columns, inside - reach * np.sign(ages - inside))
            rise[:, self._of_age_groups()] = 0
            X = X + rise * (np.abs(ages - inside) / reach)[:, None]
        return X

    def _of_age_groups(self) -> list[int]:
        """The columns of factors made from age, whose first and last groups are open."""
        grouped = {
            str(factor)
            for factor, variables in self.spec.factor_variables.items()
            if str(factor) in _factors(self.spec) and variables & set(self.wording.ages)
        }
        return [
            column
            for term, columns in self.spec.term_indices.items()
            if grouped & {str(factor) for factor in term.factors}
            for column in columns
        ]

    def _evaluated(self, columns: Columns, ages: Floats) -> Floats:
        frame = variables_frame(self.wording, columns, ages)
        with _explained(self.wording):
            X = np.asarray(self.spec.get_model_matrix(frame, context=FUNCTIONS), dtype=np.float64)
        if not np.isfinite(X).all():
            row, column = np.argwhere(~np.isfinite(X))[0]
            at = " and ".join(f"{name} is {frame[name].iloc[row]}" for name in frame.columns)
            raise InputError(
                f"The term {self.names[column]} has no finite value where {at}. Change the "
                f"formula {self.wording.text!r} so that it has one."
            )
        return X

    def _fails(self, columns: Columns, age: float) -> bool:
        try:
            self._evaluated(columns, np.array([age]))
        except InputError:
            return True
        return False


def _factors(spec: Any) -> set[str]:
    return {name for name, (kind, _) in spec.encoder_state.items() if kind.value == "categorical"}


def variables_frame(wording: Wording, columns: Columns, ages: Floats) -> pd.DataFrame:
    """The formula's variables, as formulaic takes them."""
    values = {name: columns[name] for name in wording.covariates}
    return pd.DataFrame(values | dict.fromkeys(wording.ages, ages), index=pd.RangeIndex(len(ages)))


@contextmanager
def _explained(wording: Wording) -> Iterator[None]:
    """Turn what formulaic raises, or only warns of, into an error with advice."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            yield
    except DataMismatchWarning as error:
        levels = re.search(r"\{.*\}", str(error))
        raise InputError(
            f"A factor in the formula {wording.text!r} is wanted at a level that the data do not "
            f"have{': ' + levels[0][:80] if levels else ''}. Choose one of its levels (where=, "
            "--at). For age, use groups such as C(age // 5), or a spline."
        ) from None
    except (FormulaicError, ValueError, TypeError) as error:
        raise InputError(
            f"The formula {wording.text!r} cannot be worked out: {str(error).splitlines()[0]}\n"
            "Check that its arithmetic is on numbers, and has a value for every interview."
        ) from None


@dataclass(frozen=True)
class Design:
    """The formulas of all transitions. Their terms stand side by side in one matrix."""

    formulas: tuple[Terms, ...]
    of_move: tuple[int, ...]  # Each transition's place among the formulas.

    @property
    def uses_age(self) -> bool:
        """Whether any transition depends on age."""
        return any(terms.wording.ages for terms in self.formulas)

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        return [name for terms in self.formulas for name in terms.names]

    @property
    def slices(self) -> list[slice]:
        """The columns of each formula."""
        ends = np.cumsum([len(terms.names) for terms in self.formulas]).tolist()
        return [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]

    @property
    def cells(self) -> tuple[Array, Array]:
        """The column and the transition of each coefficient, in the order of a fit's table."""
        parts = self.slices
        pairs = [
            (column, move)
            for move, k in enumerate(self.of_move)
            for column in range(parts[k].start, parts[k].stop)
        ]
        return np.array([c for c, _ in pairs]), np.array([m for _, m in pairs])

    def matrix(self, columns: Columns, ages: Floats) -> Floats:
        """All terms `[row, column]`."""
        return np.hstack([terms.matrix(columns, ages) for terms in self.formulas])

    def arranged(self, coefficients: Sequence[float] | Floats) -> Floats:
        """`B[column, transition]`, which takes `matrix` to the logits or log rates."""
        B = np.zeros((len(self.names), len(self.of_move)))
        B[self.cells] = coefficients
        return B
