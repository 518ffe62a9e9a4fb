"""The unit of each measure, for axes and sentences."""

from collections.abc import Mapping, Sequence

from ..inputs.studies.study import Study
from ..model.result import COUNT, Result, measure_index, units_of
from ..model.support import checks

Units = Mapping[str, str] | None


def stated(units: Units) -> dict[str, str]:
    """The units that a user gave."""
    return checks.mapping("units", units, "{'cost': 'dollars'}")


def known_units(result: Result, given: Units) -> dict[str, str]:
    """Those `given`, and for the other measures of `result` what their rewards make plain."""
    return {**result.conventions.units, **stated(given)}


def study_units(study: Study) -> dict[str, str]:
    """The same for the measures of a study."""
    return units_of(study.model, study.measures) | stated(study.units)


def with_unit(label: str, unit: str | None) -> str:
    """An axis label."""
    return f"{label} ({unit})" if unit else label


def squared(unit: str | None) -> str:
    """The unit of a variance."""
    if not unit or unit == COUNT:
        return ""
    return f"{unit}²" if unit.isalpha() else f"{unit}, squared"


def by_unit(measures: Sequence[str], units: Mapping[str, str]) -> list[list[str]]:
    """The measures in groups that can share an axis."""
    groups: dict[str, list[str]] = {}
    for name in measures:
        groups.setdefault(units.get(name, ""), []).append(name)
    return list(groups.values())


def chosen_measures(
    known: tuple[str, ...], measures: checks.Names | None, units: dict[str, str]
) -> list[str]:
    """Those asked for, or else the first few that have the unit of the first."""
    if measures is None or not (names := checks.names("measures", measures)):
        return by_unit(known, units)[0][:6]
    return [known[measure_index(known, name)] for name in names]
