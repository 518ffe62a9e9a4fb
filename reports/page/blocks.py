"""What a report is made of: sections of sentences, tables and figures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import TYPE_CHECKING

import pandas as pd

from ...model.result import COUNT

if TYPE_CHECKING:
    from ..figures.canvas import Panel

_MOST_ROWS = 50
_HEADS = {"sd": "SD", "cv": "CV", "qx": "qx", "lx": "lx", "Lx": "Lx", "z": "z", "n": "n"}


def number(value: float, digits: int = 4) -> str:
    """`value` to some significant digits, with a dash for what is undefined."""
    if math.isnan(value):
        return "–"
    size = abs(value)
    if size == 0 or math.isinf(value):
        text = f"{value + 0.0:g}"
    elif 1e-4 <= size < 1e12:
        text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(size) + 1e-12))}f}"
    else:
        text = f"{value:.1e}"
    return text.replace("-", "−")


def amount(value: float, unit: str = "") -> str:
    """A number in a sentence, with its unit."""
    return f"{number(value, 3)} {unit}" if unit and unit != COUNT else number(value, 3)


def listed(names: Sequence[str]) -> str:
    """The names as in a sentence."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


@dataclass(frozen=True)
class PageTable:
    """`frame` is returned and saved under `name`. The page shows `shown`, or else `frame`."""

    name: str
    caption: str
    frame: pd.DataFrame
    shown: pd.DataFrame | None = None
    digits: int = 4
    kind = "table"

    @property
    def _source(self) -> pd.DataFrame:
        return self.frame if self.shown is None else self.shown

    @property
    def hidden(self) -> int:
        """How many rows the page has no room for."""
        return max(0, len(self._source) - _MOST_ROWS)

    @property
    def columns(self) -> list[tuple[str, bool]]:
        """Each heading, and whether it is over numbers. Those of `shown` are used as they are."""
        source = self._source
        names = [str(name) for name in source.columns]
        return list(
            zip(
                headings(names) if self.shown is None else names,
                map(pd.api.types.is_numeric_dtype, source.dtypes),
                strict=True,
            )
        )

    @property
    def rows(self) -> list[list[str]]:
        """The cells as text."""
        source = self._source.head(_MOST_ROWS)
        columns = [self._cells(source.iloc[:, k]) for k in range(source.shape[1])]
        return [list(row) for row in zip(*columns, strict=True)]

    def _cells(self, column: "pd.Series[float]") -> list[str]:
        def text(cell: object) -> str:
            if isinstance(cell, Integral):
                return f"{cell:,}"
            if not isinstance(cell, Real):
                return "–" if cell is None else str(cell)
            value = float(cell)
            value = 0.0 if abs(value) < 1e-12 else value  # Round-off, as in a variance of zero.
            # Multiples of a round unit, and values rounded beforehand, need no trailing zeros.
            if places is not None and math.isfinite(value):
                return f"{value:,.{places}f}".replace("-", "−")
            return number(value, self.digits)

        places = None
        if pd.api.types.is_float_dtype(column):
            known = column.dropna()
            fits = (k for k in range(3) if ((known - known.round(k)).abs() < 1e-12).all())
            places = next(fits, None)
        return [text(cell) for cell in column.astype(object)]


def headings(names: Sequence[str]) -> list[str]:
    """The library's column names as headings."""
    return [_HEADS.get(name) or (name[:1].upper() + name[1:]).replace("_", " ") for name in names]


def headed(frame: pd.DataFrame, **names: str) -> pd.DataFrame:
    """`frame` with headings for a page: those in `names`, and else its own made readable."""
    own = [str(name) for name in frame.columns]
    return frame.set_axis(
        [names.get(k, h) for k, h in zip(own, headings(own), strict=True)], axis=1
    )


@dataclass(frozen=True)
class Picture:
    """A figure, which is saved under `name`."""

    name: str
    caption: str
    panels: "Sequence[Panel]"
    kind = "picture"


Blocks = list[str | PageTable | Picture]


@dataclass(frozen=True)
class Section:
    """Paragraphs, tables and figures, and the findings that they add to the opening."""

    name: str
    title: str
    blocks: Sequence[str | PageTable | Picture]
    findings: Sequence[str] = field(default_factory=list)
