"""The unit of each measure, for axes and sentences."""

from collections.abc import Mapping, Sequence

from ..inputs.studies.study import Study
from ..model.chain import Model
from ..model.panel import noted_unit
from ..model.result import COUNT, Result, measure_index, time_unit, units_of
from ..model.support import checks

Units = Mapping[str, str] | None


def stated(units: Units) -> dict[str, str]:
    """The units that a user gave."""
    return checks.mapping("units", units, "{'cost': 'dollars'}")


def known_units(result: Result, given: Units) -> dict[str, str]:
    """Those `given`, and for the other measures of `result` what their rewards make plain."""
    return _in_noted_unit(result.conventions.units, result.conventions.notes) | stated(given)


def study_units(study: Study) -> dict[str, str]:
    """The same for the measures of a study."""
    plain = units_of(study.model, study.measures)
    return _in_noted_unit(plain, study.model.notes) | stated(study.units)


def unit_of_time(model: Model) -> str:
    """That of the panel which the model was fitted to, if it was not years."""
    return noted_unit(model.notes) or time_unit(model)


def _in_noted_unit(units: Mapping[str, str], notes: Sequence[str]) -> dict[str, str]:
    time = noted_unit(notes)
    return {name: unit if unit in ("", COUNT) else time or unit for name, unit in units.items()}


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
