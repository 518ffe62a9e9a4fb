import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "model": set(),
    "inputs": {"model"},
    "analytic": {"model"},
    "microsim": {"model"},
    "compare": {"model", "analytic", "microsim"},
    "reports": {"model", "inputs", "analytic", "microsim", "compare"},
    "cli": {"model", "inputs", "analytic", "microsim", "compare", "reports"},
    "api": {"model", "inputs", "cli"},
}


def imported_layers(path):
    top = 1 if path.parent.name == "api" else 2
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            assert not any(alias.name.split(".")[0] == "mcwr" for alias in node.names), path
        elif isinstance(node, ast.ImportFrom):
            assert node.level or node.module.split(".")[0] != "mcwr", path
            if node.level == top:
                yield from (
                    [node.module.split(".")[0]] if node.module else (a.name for a in node.names)
                )


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_each_layer_imports_only_those_below_it(layer):
    files = list((ROOT / layer).glob("*.py"))
    assert files
    for path in files:
        assert set(imported_layers(path)) <= MAY_IMPORT[layer] | {"__version__"}, path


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
