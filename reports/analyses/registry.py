"""The registered analyses, which are all that the command and the report know of results."""

import importlib
import inspect
import pkgutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, dataclass_transform

from .declaration import Analysis, Placement

_A = TypeVar("_A", bound=Analysis[Any])
_REGISTERED: list[type[Analysis[Any]]] = []


@dataclass_transform(frozen_default=True)
def register(analysis: type[_A]) -> type[_A]:
    """Make `analysis` a frozen dataclass, and add its command and its sections."""
    if analysis.command and any(analysis.command == each.command for each in _REGISTERED):
        raise ValueError(f"Two analyses declare the command {analysis.command!r}.")
    _REGISTERED.append(dataclass(frozen=True, eq=False, repr=False)(analysis))
    return analysis


def analyses() -> list[type[Analysis[Any]]]:
    """All that are registered, once every module in the folders here has been imported."""
    for module in pkgutil.walk_packages([str(Path(__file__).parent)], f"{__package__}."):
        importlib.import_module(module.name)
    return list(_REGISTERED)


def sections_of(analysis: type[Analysis[Any]]) -> dict[str, Placement]:
    """Where each of its sections goes, by the name of the method that writes it."""
    methods = inspect.getmembers(analysis, inspect.isfunction)
    return {name: vars(each)["placement"] for name, each in methods if "placement" in vars(each)}
