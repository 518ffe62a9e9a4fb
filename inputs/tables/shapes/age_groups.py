"""Age groups that overlap, of which the finest set that follow one another is kept."""

import math
from itertools import pairwise

import numpy as np

from ....model.support.errors import quoted, warn
from ....model.support.types import Bools
from ..cells import AgeLabel
from ..table import Table

Span = tuple[float, float]
# Published tables have far fewer groups, and the search takes the square of their number.
_MOST = 600


def finest(table: Table, column: int, labels: list[AgeLabel | None]) -> Table:
    """The rows of the finest partition of ages. `labels` are those of `table.distinct(column)`.

    The table is returned as it is where an overlap may be a mistake, or a gap would be hidden.
    """
    codes, texts = table.distinct(column)
    known = [label for label in labels if label]
    # The records of a survey are no table of groups.
    if len(known) < len(labels) or len(known) > _MOST or np.ptp(np.bincount(codes)):
        return table
    spans = _spans(known)
    ordered = sorted(set(spans))
    if all(one[1] <= other[0] for one, other in pairwise(ordered)):
        return table
    usable = {spans[code] for code in codes[_with_numbers(table, column)]} or set(spans)
    kept = _longest(sorted(usable))
    if (whole := _longest(ordered))[0][0] < kept[0][0] or whole[-1][1] > kept[-1][1]:
        # Nothing stands in for the missing numbers, of which the reader will tell.
        kept, usable = whole, set(spans)
    starts, ends = {span[0] for span in kept}, {span[1] for span in kept}
    low, high = kept[0][0], kept[-1][1]
    left = [span for span in ordered if span not in kept]
    sums = [span for span in left if span[0] in starts and span[1] in ends]
    wider = [span for span in left if any(_within(part, span) for part in kept)]
    finer = [span for span in left if any(_within(span, whole) for whole in kept)]
    lost = [s for s in left if s not in wider and (s[0] < low or s[1] > high)]
    explained = (
        sums or set(left) <= set(wider) or (high == math.inf and min(left)[0] >= kept[-1][0])
    )
    if lost or not (explained or not set(left) & usable) or len(kept) < 2:
        return table

    def named(chosen: list[Span]) -> str:
        return quoted([texts[spans.index(span)] for span in chosen], 8)

    first, last = texts[spans.index(kept[0])], texts[spans.index(kept[-1])]
    note = (
        f"The age groups of {table.name} overlap. The {len(kept)} from {first!r} to {last!r} are "
        f"used, and not {named(left)}."
    )
    outside = [span for span in wider if span in usable and (span[0] < low or span[1] > high)]
    if outside:
        note += f" The ages that only {named(outside)} cover are left out with them."
    if detail := [span for span in finer if span in usable]:
        note += f" {named(detail)} would be finer, but no groups complete them."
    table = table.take(np.array([span in kept for span in spans])[codes])
    if outside or detail:
        warn(note)
        return table.noted(note)
    return table.changed(note)


def _within(part: Span, whole: Span) -> bool:
    return whole[0] <= part[0] and part[1] <= whole[1]


def _spans(labels: list[AgeLabel]) -> list[Span]:
    """The exact ages at which each group begins and ends."""
    starts = sorted({label.start for label in labels})
    loose = [label.end for label in labels if not label.exact and not math.isnan(label.end)]
    extra = sum(end + 1 in starts for end in loose) >= sum(end in starts for end in loose)
    bare = np.diff(sorted({label.start for label in labels if math.isnan(label.end)}))
    usual = float(np.median(bare)) if len(bare) else 1.0

    def end(label: AgeLabel) -> float:
        if math.isnan(label.end):
            following = next((age for age in starts if age > label.start), math.inf)
            return min(following, label.start + usual)
        if label[:2] == (0, 1) and 1 in starts:  # 0-1 before 1-4 is common.
            return 1.0
        return label.end + (extra and not label.exact)

    return [(round(label.start, 6), round(end(label), 6)) for label in labels]


def _with_numbers(table: Table, age: int) -> Bools:
    """The rows that have a number in some column that is not the same throughout."""
    filled = np.zeros(len(table), dtype=np.bool_)
    for at in range(len(table.columns)):
        if at != age and table.holds_numbers(at) and len(table.distinct(at)[1]) > 1:
            numbers, words = table.parse(at)
            filled |= words | ~np.isnan(numbers)
    return filled


def _longest(spans: list[Span]) -> list[Span]:
    """The most groups that follow one another, and reach the oldest age unless that halves them."""
    chains: dict[float, list[Span]] = {}
    for span in spans:
        chain = [*chains.get(span[0], []), span]
        if span[1] > span[0] and len(chain) > len(chains.get(span[1], [])):
            chains[span[1]] = chain
    if not chains:
        return spans
    most, oldest = max(chains.values(), key=len), chains[max(chains)]
    return oldest if 2 * len(oldest) > len(most) else most
