"""The places in the source at which an error is raised whose text names an option."""

import ast
import re
from dataclasses import dataclass
from pathlib import Path

# Methods that raise with the advice that they are given.
_RAISERS = ("require", "refuse")
_NAMES_AN_OPTION = re.compile(r"(?<![\w-])--[a-z]|(^|[\s(])(?!mle|model)[a-z_]{3,}=([\s.,;{]|$)")


@dataclass(frozen=True)
class Site:
    path: Path
    lines: range
    text: str


def sites(folder):
    """Each `raise`, `require` and `refuse` under `folder` that advises an option."""
    for path in sorted(folder.resolve().rglob("*.py")):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        helpers = [(n.name, n) for n in tree.body if isinstance(n, ast.FunctionDef)]
        constants = _assigned(tree.body) + helpers
        for function in (n for n in ast.walk(tree) if isinstance(n, ast.FunctionDef)):
            values = constants + _assigned(ast.walk(function))
            for node in filter(_raises, ast.walk(function)):
                names = {n.id for n in ast.walk(node) if isinstance(n, ast.Name)}
                parts = [node, *(value for name, value in values if name in names)]
                if any(_advises(inner) for part in parts for inner in ast.walk(part)):
                    yield Site(path, range(node.lineno, node.end_lineno + 1), ast.unparse(node))


def _raises(node):
    return isinstance(node, ast.Raise) or _called(node) in _RAISERS


def _called(node):
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "attr", None) or getattr(function, "id", None)


def _assigned(nodes):
    """The names that are given a text or an error, each with its expression."""
    return [
        (target.id, node.value)
        for node in nodes
        if isinstance(node, ast.Assign | ast.AugAssign)
        and _called(node.value) in (None, "InputError", "located", "option")
        for target in getattr(node, "targets", None) or [node.target]
        if isinstance(target, ast.Name)
    ]


def _advises(node):
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        return bool(_NAMES_AN_OPTION.search(node.value))
    return _called(node) in ("option", "lacks")
