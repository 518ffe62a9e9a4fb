"""The keys of study files, and errors that say where in the file a fault is."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ...model.support import checks
from ...model.support.errors import InputError, quoted, unknown

FORMAT = 1


def _listed(given: object) -> object:
    items = given if isinstance(given, list) else [given]
    return [str(item) if type(item) is int else item for item in items]


# One name or a list of them. States may be written as numbers.
Names = Annotated[list[str], BeforeValidator(_listed)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
# Checked where it is used, because it takes many forms: see values.py.
Given = Any


class Keys(BaseModel):
    """A table of a study file."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class StudyKeys(Keys):
    format: int
    model: dict[str, Any]
    title: str | None = None
    description: str = ""
    by: Names = []
    timing: str = "mid"
    start: Given = None
    start_age: float | None = None
    healthy: Names = []
    observed_prevalence: Given = None
    sample_size: Given = None
    pooled: bool | None = None
    bootstrap: Given = None
    values: dict[str, Any] = {}
    parts: dict[str, dict[str, Any]] = {}
    measures: dict[str, dict[str, Any]] = {}
    mix: Names = []
    shares: Given = None
    frailty: Given = None
    populations: dict[str, dict[str, Any]] = {}
    scenarios: dict[str, dict[str, Any]] = {}
    ratios: Names = []


class VariantKeys(Keys):
    model: dict[str, Any] = {}
    changes: list[Any] = []
    start: Given = None
    frailty: Given = None
    values: dict[str, Any] = {}
    parts: dict[str, dict[str, Any]] = {}
    measures: dict[str, dict[str, Any]] = {}


class ScenarioKeys(VariantKeys):
    description: str = ""
    start_age: float | None = None
    shares: Given = None
    populations: dict[str, dict[str, Any]] = {}


class ChangeKeys(Keys):
    transitions: Names = []
    times: Given = None
    scale: str | None = None
    remove: Names = []
    ages: Pair | None = None


class FrailtyKeys(Keys):
    variance: Given
    distribution: str = "gamma"
    transitions: Names = []
    until: float | None = None


class FileKeys(Keys):
    file: str
    where: dict[str, Any] = {}
    columns: dict[str, str] = {}
    sheet: str | int | None = None
    cells: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    per: float | None = None
    uneven: bool = False


class ColumnKeys(FileKeys):
    column: Names = []
    extend: bool = False
    survey: str | None = None
    groups: list[float] | None = None
    levels: Names | None = None
    order: int = 3


class CurveKeys(Keys):
    curve: str
    level: float
    slope: float
    origin: float = 0.0
    constant: float | None = None


class TableKeys(FileKeys):
    at: dict[str, Any] = {}
    ages: Pair | None = None
    time: str | None = None
    last_age: str | None = None
    extrapolate: float | None = None
    refine: float | None = None
    absorbing: Names = []
    layout: str | None = None
    orientation: str | None = None
    rates: bool | None = None
    step: float | None = None
    causes: dict[str, Any] | None = None
    ax: Given = None
    prevalence: dict[str, Any] | None = None
    survival: dict[str, Any] | None = None


class PanelKeys(Keys):
    kind: str
    file: str
    where: dict[str, Any] = {}
    columns: dict[str, str] = {}
    states: Given = None
    absorbing: Given = ()
    unknown: Given = ()
    missing: Given = ()
    follow_up: Given = None
    dates: str | None = None
    sheet: str | int | None = None
    cells: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    estimator: str = "logits"
    formula: Given = "age"
    transitions: Given = None
    exact_deaths: bool = True
    step: float = 1
    gaps: str = "bridge"
    pooled: bool = False
    hold_age: bool = False
    at: dict[str, Any] = {}
    ages: Given = None
    last_age: str | None = None
    extrapolate: float | None = None
    refine: float | None = None


class BuiltKeys(Keys):
    kind: str
    time: str | None = None
    ages: Given = None
    step: float | None = None
    last_age: str | None = None
    extrapolate: float | None = None
    refine: float | None = None
    ax: Given = None
    prevalence: dict[str, Any] | None = None


class ChainKeys(BuiltKeys):
    states: Names
    absorbing: Names = ["D"]


class ProbabilityKeys(ChainKeys):
    P: Given


class ColumnMatrixKeys(ChainKeys):
    U: Given
    M: Given = None


class RateKeys(ChainKeys):
    rates: Given
    method: str = "exponential"
    accuracy: float | None = None


class LogitKeys(ChainKeys):
    coefficients: dict[str, list[float]]
    covariance: list[list[float]] | None = None


class LifeTableKeys(BuiltKeys):
    qx: Given = None
    mx: Given = None
    lx: Given = None
    Lx: Given = None
    ex: Given = None
    Tx: Given = None
    causes: dict[str, Any] | None = None
    survival: dict[str, Any] | None = None


class MeasureKeys(Keys):
    kind: str = "occupancy"
    scale: float = 1.0
    discount: float | None = None
    discount_at: str | None = None
    horizon: float | None = None
    unit: str | None = None


_K = TypeVar("_K", bound=Keys)


def parse(keys: type[_K], given: object) -> _K:
    """`given` as a checked table with these keys."""
    if not isinstance(given, Mapping):
        raise InputError(f"Expected a table of keys, not {given!r}.")
    for key in given:
        if key not in keys.model_fields:
            raise unknown("key", key, keys.model_fields)
    try:
        return keys.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        if fault["type"] == "missing":
            has = f" beside {quoted(given)}" if given else ""
            raise InputError(f"The key {fault['loc'][0]!r} is missing. Add it{has}.") from None
        wanted = fault["msg"].replace("Input should", "It should").replace("valid ", "")
        wanted = wanted.replace("a integer", "a whole number")
        wanted = wanted.replace("dictionary", "table").replace(" after validation", "")
        advice = f" {wanted}."
        if fault["type"] in ("int_type", "float_type"):
            advice = checks.quotes_advice(fault["input"]) or advice
        elif fault["type"] == "bool_type":
            advice = " Write true or false, without quotes."
        key, *inner = fault["loc"]
        if inner and isinstance(given[key], Mapping):
            key = f"{key}.{inner[0]}"
        raise InputError(f"{key} cannot be {fault['input']!r}.{advice}") from None


class PlacedError(InputError):
    """An error at a key of a study file."""

    def __init__(self, place: str, problem: str, whole: bool) -> None:
        super().__init__(f"at {place}: {problem}")
        self.place, self.problem, self.whole = place, problem, whole


@contextmanager
def at(key: str, *, top: bool = False) -> Iterator[None]:
    """Put `key` before the place of any error in the block. A `top` key needs no more."""
    try:
        yield
    except PlacedError as error:
        if error.whole:
            raise
        raise PlacedError(f"{key}.{error.place}", error.problem, top) from None
    except InputError as error:
        raise PlacedError(key, str(error), top) from None
