import io
import sys

import pytest

from mcwr.cli.main import main


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and gives its status, output and notes."""
    monkeypatch.chdir(tmp_path)

    def run(line, piped=None):
        if piped is not None:
            monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(piped.encode())))
        with pytest.raises(SystemExit) as stopped:
            main(line.split() if isinstance(line, str) else line)
        return stopped.value.code, *capfd.readouterr()

    return run
