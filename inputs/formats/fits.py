"""The models that a fit gives, for the covariates and ages that the options choose."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING

from ...model.chain import last_age_rule
from ...model.estimate import Estimate
from ...model.support.errors import InputError, quoted
from ..options import Options, option, warn_unused

if TYPE_CHECKING:
    from ...fit.result import Fit


@dataclass(frozen=True)
class Chosen:
    """A fit with values for its covariates. `labels` are those of the `by` columns."""

    fit: "Fit"
    at: Mapping[str, object]
    labels: Mapping[str, str] = field(default_factory=dict)

    def estimate(self, options: Options) -> Estimate:
        """At the ages of `options`, and with their last age."""
        rule = last_age_rule(options.last_age)
        if rule == "drop" and options.time == "discrete" and is_continuous(self.fit):
            rule = "truncate"  # Only steps have "drop", so it is set on them.
        return self.fit.estimate(self.at, ages=options.ages, last_age=rule)


def is_continuous(fit: "Fit") -> bool:
    """Whether it is a fit of rates."""
    from ...fit.result import findings_of

    return findings_of(fit).method.step is None


def levels_of(fit: "Fit") -> dict[str, list[str]]:
    """Each covariate's levels as text. One with many numbers has none."""
    from ...fit.populations import levels_as_text
    from ...fit.result import findings_of

    return {each.name: levels_as_text(each) for each in findings_of(fit).covariates}


def populations_of(fit: "Fit", at: Mapping[str, object], by: tuple[str, ...]) -> list[Chosen]:
    """One for each combination of the levels of the covariates `by`."""
    levels = levels_of(fit)
    for name in by:
        if not levels.get(name):
            few = quoted(name for name in levels if levels[name]) or "none"
            raise InputError(
                f"{option('by')} takes a covariate with few levels, and {name!r} is none. This fit "
                f"has {few}. Choose a number with {option('at')}."
            )
    each = (dict(zip(by, values, strict=True)) for values in product(*(levels[n] for n in by)))
    return [Chosen(fit, {**at, **labels}, labels) for labels in each]


def saved_populations(
    fit: "Fit", name: str, options: Options, within: Mapping[str, object]
) -> list[Chosen]:
    """Those of a saved fit. It has no rows, so `where` chooses values of covariates too."""
    unused = "sheet cells encoding decimal columns layout rates per uneven orientation absorbing"
    warn_unused(options, unused, f"{name} is a saved fit")
    if options.time != "discrete" or not is_continuous(fit):
        warn_unused(options, "step", f"the fit in {name} has its own time")
    shared = {key: value for key, value in within.items() if key in levels_of(fit)}
    return populations_of(fit, {**options.at, **options.where, **shared}, options.by)
