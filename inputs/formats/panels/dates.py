"""Dates, known to the day, the month or the year, as months from the beginning of year 0."""

import calendar
import math
import re
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ....model.support.errors import InputError
from ....model.support.types import Floats, Ints
from ...options import option
from ...tables.cells import is_missing
from ...tables.table import Table

DateOrder = Literal["day-first", "month-first"]
ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first")
# The rows of a span, which holds for each time its earliest value, its middle and its latest.
LOW, MID, HIGH = 0, 1, 2
YEARS = (1800, 2200)

_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
)  # fmt: skip
_CLOCK = re.compile(r"[ t]\d\d?:\d\d[\d:.]* ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?$")
_PACKED = re.compile(r"(\d{4})(\d\d)?(\d\d)?")
_DECIMAL = re.compile(r"\d{4}[.,]\d+")
_ADVICE = (
    "Write dates like 1984-06-30, 30/06/1984, 06/1984 or 1984, with four digits for the year, and "
    "leave unknown ones blank. Turn a count of days, as Excel and SAS keep, into dates first."
)


class _Parts(NamedTuple):
    """A month or a day of 0 is not known. If `either`, the two may be the other way round."""

    year: float
    month: int = 0
    day: int = 0
    either: bool = False


def _month_number(word: str) -> int | None:
    found = (at + 1 for at, name in enumerate(_MONTHS) if len(word) > 2 and name.startswith(word))
    return next(found, None)


def _parts(text: str) -> _Parts | None:
    """What tidy `text` says of a date. The year is NaN if it is missing."""
    text = _CLOCK.sub("", text.lower())
    if is_missing(text) or re.fullmatch(r"nat|\.[a-z]", text):
        return _Parts(math.nan)
    if match := _PACKED.fullmatch(re.sub(r"^(\d+)[.,]0+$", r"\1", text)):
        return _Parts(*(int(part or 0) for part in match.groups()))  # type: ignore[arg-type]
    if _DECIMAL.fullmatch(text):
        return _Parts(float(text.replace(",", ".")))
    text = re.sub(r"(?<=\d)(st|nd|rd|th|m(?=\d))|[年月日]", " ", text)
    if re.search(r"[^a-z0-9 ,./-]", text):
        return None
    words, digits = re.findall("[a-z]+", text), re.findall("[0-9]+", text)
    years = [at for at, part in enumerate(digits) if len(part) == 4]
    if len(years) != 1 or years[0] not in (0, len(digits) - 1):
        return None
    year = int(digits.pop(years[0]))
    rest = [_month_number(word) for word in words] + [int(part) for part in digits]
    if not 1 <= len(rest) <= 2 or len(words) > 1 or rest[0] is None:
        return None
    month, day = (0 if part == 99 else part or 0 for part in [*rest, 0][:2])
    return _Parts(year, month, day, either=len(digits) == 2 and years[0] > 0)


def _span(parts: _Parts | None, order: str | None) -> tuple[float, float, float] | None:
    """The earliest, middle and latest time of a date, or None if there is no such date."""
    if parts is None:
        return None
    year, month, day, either = parts
    if either and order == "day-first":
        month, day = day, month
    if math.isnan(year) or year == 9999:
        return math.nan, math.nan, math.nan
    if not YEARS[0] <= year <= YEARS[1] or month > 12:
        return None
    if year % 1:
        return 12 * year, 12 * year, 12 * year
    if not month:
        return 12 * year, 12 * year + 6, 12 * year + 12
    begin = 12 * year + month - 1
    if not day:
        return begin, begin + 0.5, begin + 1
    days = calendar.monthrange(int(year), month)[1]
    noon = begin + (day - 0.5) / days
    return (noon, noon, noon) if day <= days else None


def date_order(table: Table, columns: Iterable[int], given: str | None) -> str | None:
    """Whether the day or the month comes first, or None if no date leaves room for doubt."""
    proofs: dict[str, str] = {}
    doubt = ""
    for column in columns:
        codes, labels = table.distinct(column)
        for code, parts in enumerate(map(_parts, labels)):
            if parts is None or not parts.either or parts.year == 9999:
                continue
            fits = [order for order in ORDERS if _span(parts, order)]
            proves = len(fits) == 1 and fits[0] not in proofs
            if proves or (not doubt and len(fits) == 2 and parts.month != parts.day):
                place = table.place(int(np.argmax(codes == code)))
                where = f"{labels[code]!r} ({place}, column {table.title(column)!r})"
                proofs, doubt = (proofs | {fits[0]: where}, doubt) if proves else (proofs, where)
    if given is not None:
        return given if proofs or doubt else None
    if len(proofs) > 1:
        raise InputError(
            f"In {table.name} the day comes first in {proofs['day-first']}, and the month in "
            f"{proofs['month-first']}. Write all dates in one way, best as 1984-06-30."
        )
    if doubt and not proofs:
        raise InputError(
            f"The date {doubt} in {table.name} can be read in two ways. Give "
            f"{option('dates', 'day-first')} or {option('dates', 'month-first')}."
        )
    return next(iter(proofs), None)


def one_date(text: str, order: str | None) -> Floats | None:
    """The span of a date that was given as an option, or None if it is no sure date."""
    parts = _parts(text)
    spans = {_span(parts, each) for each in ([order] if order else ORDERS)} - {None}
    span = np.array(spans.pop()) if len(spans) == 1 else None
    return None if span is None or np.isnan(span).any() else span


def read_dates(table: Table, columns: Sequence[int], order: str | None) -> Floats:
    """The span `[3, row]` of dates in one column, or in those of the year, month and day."""
    codes, labels = table.distinct(columns[0])
    parts = [_parts(label) for label in labels]
    if len(columns) > 1:
        plain = np.array([p is not None and not p.month and not p.year % 1 > 0 for p in parts])
        advice = "Beside a column of months, give the year alone, with four digits."
        table.require(plain[codes], columns[0], "is not a year", "are not years", advice)
        key = codes * 10_000 + _small(table, columns[1], 12) * 100
        key += _small(table, columns[2], 31) if len(columns) > 2 else 0
        keys, codes = np.unique(key, return_inverse=True)
        years = [p.year if p else math.nan for p in parts]
        parts = [_Parts(years[k // 10_000], k // 100 % 100, k % 100) for k in keys.tolist()]
    spans = [_span(each, order) for each in parts]
    valid = np.array([span is not None for span in spans])
    table.require(valid[codes], columns[0], "is not a date", "are not dates", _ADVICE)
    found = np.array(spans, dtype=np.float64).T
    if any(each and each.year % 1 > 0 for each in parts):
        # Among decimal years, 1984 is an instant.
        found = np.where(found[HIGH] - found[LOW] == 12, found[LOW], found)
    return found[:, codes]


def _small(table: Table, column: int, most: int) -> Ints:
    """A column of months or days, with 0 for a blank or a code such as 99 or -1."""
    codes, labels = table.groups(column)

    def read(label: str) -> int | None:
        if is_missing(label) or re.fullmatch(r"-\d+|9[789]|\.[a-z]", label):
            return 0
        if re.fullmatch("[0-9]{1,2}", label):
            return int(label) if int(label) <= most else None
        return _month_number(label.lower().rstrip(".")) if most == 12 else None

    values = [read(label) for label in labels]
    kind = "month" if most == 12 else "day"
    table.require(
        np.array([value is not None for value in values])[codes],
        column, f"is not a {kind}", f"are not {kind}s",
        f"Give a number from 1 to {most}, or leave the cell blank.",
    )  # fmt: skip
    return np.array(values, dtype=np.int64)[codes]
