"""The code blocks of a Markdown page, and how a reader would run them."""

import re
import shlex
from pathlib import Path

import pytest

from mcwr.cli.main import main

BLOCK = re.compile(r"^```(\w+)(?: title=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile("^mcwr (.*)", re.MULTILINE)


def blocks_of(text):
    """Python code, `mcwr` commands and files to save, each as (language, file name, code)."""
    return tuple(
        (language, title, code)
        for language, title, code in BLOCK.findall(text)
        if title or language == "python" or (language == "sh" and COMMAND.search(code))
    )


def run(blocks):
    """Run a page's blocks in order, in the current folder."""
    names = {}
    for language, title, code in blocks:
        if title:
            Path(title).write_text(code, "utf-8")
        elif language == "python":
            exec(compile(code, "<page>", "exec"), names)
        else:
            for line in COMMAND.findall(code):
                with pytest.raises(SystemExit) as stopped:
                    main(shlex.split(line, comments=True))
                assert stopped.value.code == ("# fails" in line), line
