"""A user who does what each error says, until the file is read."""

import ast
import io
import re
import shlex
import traceback
import warnings
from collections.abc import Callable, Mapping
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from mcwr import InputError
from mcwr.cli.main import application
from mcwr.cli.streams import standard_streams

# In a call of a reader: the value that the error spells out, and an argument that is taken away.
AS_TOLD, DROP = object(), object()
# A flag with its value: in brackets, as `option` writes it, or in the running text.
_FLAG = re.compile(r"\((--[a-z-]+) ((?:'[^']*'|[^()'])+)\)|(?<![\w-])(--[a-z-]+)(?: (\S+=\S+))?")
_BLANK = re.compile(r"\.\.\.|\b[A-Z]{4,}\b")
_DROPPING = re.compile(r"\b(Drop|[Ll]eave (\S+ |the option )?out)\b")


@dataclass(frozen=True)
class Run:
    """A command whose errors are followed. `expected` is the mean of `measure`.

    Each of `answers` meets one error. A bare flag takes its value from the error's text. A flag
    with a value is for what only the user knows, or chooses among several offers. "drop --flag"
    takes a flag away, and "instead --flag VALUE" gives it anew.
    """

    files: Mapping[str, object]
    line: str
    answers: list[str]
    expected: float
    measure: str = "total"
    tolerance: float = 1e-9

    def start(self):
        return shlex.split(self.line)

    def attempt(self, words):
        words = [*words, "--format", "csv"]
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()):  # noqa: SIM117
            with standard_streams():
                application(words)(words, standalone_mode=False)
        rows = pd.read_csv(io.StringIO(out.getvalue()))
        return rows.loc[rows["measure"] == self.measure, "mean"].tolist()[0]

    def amended(self, words, answer, message):
        parts = shlex.split(answer)
        dropped, anew = parts[0] == "drop", parts[0] == "instead"
        given = []
        for at, flag in enumerate(parts):
            if not flag.startswith("--"):
                continue
            own = next((word for word in parts[at + 1 : at + 2] if word[:2] != "--"), None)
            offers = [value for name, value in _offers(message) if name == flag]
            assert offers, f"The error does not name {flag}:\n{message}"
            value = _value(own, offers, message)
            given += [flag] if value is None else [flag, value]
            if flag in words and (
                dropped or anew or _replaces(words[words.index(flag) + 1], value)
            ):
                words = words[: words.index(flag)] + words[words.index(flag) + 2 :]
        assert not dropped or _DROPPING.search(message), f"Nothing is to be dropped:\n{message}"
        return words if dropped else words + given


def _offers(message):
    return [(a or c, b or d) for a, b, c, d in _FLAG.findall(message)]


def _value(own, offers, message):
    """The value that the error spells out, or the user's own where it leaves a blank."""
    if own is None:
        return next((offer.strip("'\"") for offer in offers if offer), None)
    forms = (".+".join(map(re.escape, _BLANK.split(offer.strip("'\"")))) for offer in offers)
    assert any(re.fullmatch(form or ".+", own) for form in forms), (
        f"{own!r} fits no offer:\n{message}"
    )
    return own


def _replaces(old, new):
    """Options of the form NAME=VALUE add up, unless they begin with the same names."""
    name = re.compile(r"(?:columns=|where=)?[^=]*")
    return "=" not in old or name.match(old)[0] == name.match(new or "")[0]


@dataclass(frozen=True)
class Call:
    """As `Run`, for a reader in Python. `read` gives `expected` from a file and keywords.

    If the reader `has_command`, each error must name the flag beside the keyword.
    """

    files: Mapping[str, object]
    read: Callable[..., object]
    answers: list[Mapping[str, object]]
    expected: object
    given: Mapping[str, object] = field(default_factory=dict)
    has_command: bool = False
    tolerance: float = 1e-9

    def start(self):
        return dict(self.given)

    def attempt(self, keywords):
        return self.read(next(iter(self.files)), **keywords)

    def amended(self, keywords, answer, message):
        keywords = dict(keywords)
        for name, value in answer.items():
            assert re.search(rf"\b{name}=", message), f"The error does not name {name}=:\n{message}"
            flag = "--" + name.replace("_", "-")
            assert flag in message or not self.has_command, f"No {flag} in:\n{message}"
            if value is AS_TOLD:
                value = _spelled(name, message)
            if value is DROP:
                del keywords[name]
            elif name == "columns":
                keywords[name] = {**keywords.get(name, {}), **value}
            else:
                keywords[name] = value
        return keywords


def _spelled(name, message):
    found = re.search(rf"\b{name}=(\{{.*?\}}|'.*?'|True|False|\d+(\.\d+)?)", message)
    assert found, f"The error gives no value for {name}=:\n{message}"
    return ast.literal_eval(found[1])


def follow(case, folder, reached):
    """The result once each error is answered. `reached` gains the files and lines that raised."""
    for name, content in case.files.items():
        if callable(content):
            content(folder / name)
        else:
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        given = case.start()
        for answer in case.answers:
            try:
                found = case.attempt(given)
            except InputError as error:
                reached.update(_lines(error))
                message = str(error)
            else:
                raise AssertionError(
                    f"{given} gives {found}, and no error to answer with {answer}."
                )
            _require_pasteable(message)
            given = case.amended(given, answer, message)
        return case.attempt(given)


def _require_pasteable(message):
    """A shell would take the > of H->U for a redirection."""
    for flag, value in _offers(message):
        bare = re.sub(r"'[^']*'", "", value)
        assert not re.search(r"[<>|&;*]", bare), f"{flag} {value} needs quotes:\n{message}"


def _lines(error):
    while error is not None:
        for frame, line in traceback.walk_tb(error.__traceback__):
            yield Path(frame.f_code.co_filename).resolve(), line
        error = error.__context__
