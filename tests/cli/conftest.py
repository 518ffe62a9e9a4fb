import io
import sys
from functools import cache

import pytest
import typer.main

from mcwr.cli.main import main

# Typer builds every command anew for each run, which takes longer than most runs.
built_once = cache(typer.main.get_command)


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and gives its status, output and notes."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(typer.main, "get_command", built_once)

    def run(line, piped=None):
        if piped is not None:
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(piped.encode())))
        with pytest.raises(SystemExit) as stopped:
            main(line.split() if isinstance(line, str) else line)
        return stopped.value.code, *capfd.readouterr()

    return run
