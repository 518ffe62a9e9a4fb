"""The public modules, their names, and the members that their classes expose."""

import dataclasses
import importlib
import inspect

MODULES = [
    "mcwr",
    "mcwr.rewards",
    "mcwr.distributions",
    "mcwr.examples",
    "mcwr.fit",
    "mcwr.analytic",
    "mcwr.microsim",
    "mcwr.compare",
    "mcwr.reports",
    "mcwr.reports.figures",
]


def public_names():
    """Everything in an `__all__`, under a key such as "mcwr.analytic:joint"."""
    modules = {path: importlib.import_module(path) for path in MODULES}
    return {
        f"{path}:{name}": getattr(module, name)
        for path, module in modules.items()
        for name in module.__all__
    }


def is_constructed(key):
    """Whether users call this class. The constructors of results are internal."""
    module, name = key.split(":")
    if module == "mcwr.distributions":
        return name != "Distribution"
    return module == "mcwr" and name in ("ByAge", "Logits", "Model")


def members(cls):
    """The public methods and properties of a class, with those that it inherits within mcwr."""
    return {
        name: getattr(member, "__func__", member)
        for base in reversed(cls.__mro__)
        if base.__module__.split(".")[0] == "mcwr"
        for name, member in vars(base).items()
        if not name.startswith("_")
        and (inspect.isroutine(member) or isinstance(member, property))
        and name not in fields(cls)
    }


def fields(cls):
    """The names of the public fields of a dataclass or named tuple."""
    if dataclasses.is_dataclass(cls):
        return [field.name for field in dataclasses.fields(cls) if not field.name.startswith("_")]
    return list(getattr(cls, "_fields", ()))


def parameters(function):
    """The parameters that a caller gives."""
    found = inspect.signature(function).parameters
    return {name: found[name] for name in found if name not in ("self", "cls") and name[0] != "_"}
