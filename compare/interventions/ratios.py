"""Ratios of the differences in two means, such as cost per QALY."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...model.result import measure_index
from ...model.support.errors import InputError

RATIO = "ratio of differences"


def said(value: float) -> str:
    """A number in a sentence."""
    return f"{value:,.2f}" if 1e3 <= abs(value) < 1e13 else f"{value:.4g}"


def checked_ratios(given: object, names: Sequence[str]) -> list[tuple[str, str]]:
    """Pairs of measures, from pairs or from text such as "cost/qalys"."""
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if len(items) == 2 and all(isinstance(item, str) and item in names for item in items):
        items = [items]
    pairs = []
    for item in items:
        if isinstance(item, str):  # A measure's name may have a slash of its own.
            cuts = [
                (item[:k].strip(), item[k + 1 :].strip()) for k, c in enumerate(item) if c == "/"
            ]
            item = next((cut for cut in cuts if set(cut) <= set(names)), cuts[0] if cuts else item)
        if not isinstance(item, tuple | list) or len(item) != 2:
            raise InputError(
                f"A ratio takes two measures, as in ratios=[('cost', 'qalys')] (--ratio "
                f"cost/qalys), not {item!r}."
            )
        top, bottom = (names[measure_index(names, name)] for name in item)
        pairs.append((top, bottom))
    return list(dict.fromkeys(pairs))


class Ratio(NamedTuple):
    """A scenario's differences in two means. The first is read as a cost, the second as a gain."""

    scenario: str
    numerator: str
    denominator: str
    numerator_difference: float
    denominator_difference: float

    @property
    def label(self) -> str:
        return f"{self.numerator} / {self.denominator}"

    @property
    def value(self) -> float:
        top, bottom = self.numerator_difference, self.denominator_difference
        return top / bottom + 0.0 if bottom else math.nan

    @property
    def dominance(self) -> str:
        cost, gain = self.numerator_difference, self.denominator_difference
        if cost == gain == 0:
            return "same"
        if cost <= 0 <= gain:
            return "dominant"
        return "dominated" if gain <= 0 <= cost else "trade-off"

    def sentence(self, baseline: str, interval: tuple[float, float] | None, level: float) -> str:
        """The ratio and what it means. `interval` is NaN if it has no limits."""
        cost, gain = self.numerator_difference, self.denominator_difference
        top, bottom = (
            f"{said(abs(value))} {'more' if value > 0 else 'less'} {name!r}"
            if value
            else f"the same {name!r}"
            for name, value in ((self.numerator, cost), (self.denominator, gain))
        )
        text = f"Against {baseline!r}, {self.scenario!r} has {top} and {bottom}"
        if not gain:
            text += f", so the ratio {self.label} is not defined."
        else:
            text += f": the ratio {self.label} is {said(self.value)}"
            if interval is None:
                text += "."
            elif math.isnan(interval[0]):
                text += (
                    f". It has no {level * 100:g}% interval, since that of the difference in "
                    f"{self.denominator!r} includes 0."
                )
            else:
                text += f" ({level * 100:g}% interval {' to '.join(map(said, interval))})."
        reading = f" If {self.numerator!r} is a cost and {self.denominator!r} a benefit, "
        if self.dominance in ("dominant", "dominated"):
            verb = "dominates" if self.dominance == "dominant" else "is dominated by"
            text += f"{reading}{self.scenario!r} {verb} the baseline"
            text += ", and the ratio is no price." if gain else "."
        elif gain < 0:
            text += f"{reading}that is the saving for each unit that is given up."
        return text
