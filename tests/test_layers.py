"""The shape of the package: who imports whom, what stays private, and how large folders are."""

import ast
import graphlib
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "model": set(),
    "fit": {"model"},
    "inputs": {"model", "fit"},
    "analytic": {"model"},
    "microsim": {"model"},
    "compare": {"model", "fit", "analytic", "microsim"},
    "reports": {"model", "fit", "inputs", "analytic", "microsim", "compare"},
    "cli": {"model", "fit", "inputs", "analytic", "microsim", "compare", "reports"},
    "api": {"model", "inputs", "cli"},
}
MOST_FILES = 12


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(["mcwr", *parts[parts[0] == "api" :]])


FILES = {module_name(p): p for layer in MAY_IMPORT for p in sorted((ROOT / layer).rglob("*.py"))}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in FILES.items()}


def layer_of(module):
    return FILES[module].relative_to(ROOT).parts[0]


def imports(module):
    """The package's own modules that `module` imports anywhere, each with the name taken."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            assert not any(alias.name.split(".")[0] == "mcwr" for alias in node.names), module
        elif isinstance(node, ast.ImportFrom) and not node.level:
            assert node.module.split(".")[0] != "mcwr", module
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for alias in node.names:
                whole = f"{base}.{alias.name}"
                places = whole, f"{whole}.__init__", base, f"{base}.__init__"
                yield next(place for place in places if place in FILES), alias.name


def needs(module):
    """What `module` imports, but for the version and what `mcwr` names for editors alone."""
    lazy = {f"mcwr.{name}.__init__" for name in MAY_IMPORT} if module == "mcwr.__init__" else ()
    return {other for other, name in imports(module) if name != "__version__" and other not in lazy}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_each_layer_imports_only_those_below_it(layer):
    modules = [module for module in FILES if layer_of(module) == layer]
    assert modules
    for module in modules:
        assert set(map(layer_of, needs(module))) <= MAY_IMPORT[layer] | {layer}, module


def test_there_is_no_import_circle():
    order = graphlib.TopologicalSorter({module: needs(module) for module in FILES})
    assert len(list(order.static_order())) == len(FILES)


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_no_folder_reads_the_private_members_of_another():
    owned = {}
    for module, tree in TREES.items():
        names = owned.setdefault(FILES[module].parent, {"_asdict", "_fields", "_replace"})
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                names.add(node.name)
            elif isinstance(getattr(node, "ctx", None), ast.Store):
                names.add(getattr(node, "id", None) or getattr(node, "attr", None))
    read = []
    for module, tree in TREES.items():
        folder = FILES[module].parent
        read += [(module, name) for _, name in imports(module) if is_private(name)]
        read += [
            (module, node.attr)
            for node in ast.walk(tree)
            if isinstance(node, ast.Attribute)
            and is_private(node.attr)
            and node.attr not in owned[folder]
            and ast.unparse(node.value) not in ("self", "cls", "super()", "sys")
        ]
    assert not read


def test_no_folder_holds_too_many_files():
    folders = {
        path.parent
        for top in (*MAY_IMPORT, "tests", "benchmarks", "docs")
        for path in (ROOT / top).rglob("*")
        if path.parent.name != "__pycache__"
    }
    sizes = {
        str(folder.relative_to(ROOT)): sum(
            path.is_file() and path.name != "__init__.py" for path in folder.iterdir()
        )
        for folder in folders
    }
    assert not {folder: size for folder, size in sizes.items() if size > MOST_FILES}


@pytest.mark.parametrize(
    "code",
    [
        "import mcwr",
        "from mcwr.cli.main import main; main(['--help'])",
        "from mcwr.cli.main import main; main(['moments', 'cancer'])",
        "from mcwr.cli.main import main; main(['joint', 'italy'])",
    ],
)
def test_small_exact_work_loads_neither_numba_nor_matplotlib(code, monkeypatch):
    monkeypatch.delenv("NUMBA_BOUNDSCHECK", raising=False)
    loaded = "{'numba', 'matplotlib'} & set(sys.modules)"
    report = f"import atexit, sys; atexit.register(lambda: print({loaded}))"
    done = subprocess.run(
        [sys.executable, "-c", f"{report}\n{code}"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-1] == "set()"
