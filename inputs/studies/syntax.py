"""The TOML text of a study file, and the usual mistakes in typing it."""

import re
import tomllib
from typing import Any

from ...model.support import checks
from ...model.support.errors import InputError, warn
from .keys import FORMAT, StudyKeys

_TEXT_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*""")
_VALUE = r"[=\[,]\s*[-+]?"
_POINT = "Write numbers with a decimal point and no separator of thousands, as in 0.03 and 2000."
# The first pattern that a faulty line matches, without its texts and comment, names the cause.
_CAUSES = (
    (r"[“”„‘’]", 'Text needs straight quotes, as in "H".'),
    (_VALUE + r"[\d.,]+ ?%", "Write a percentage as a fraction: 0.03 for 3%."),
    (r"=\s*[-+]?[\d.]+[, '’]\d|\d,0\d|\d,\d+\s*;", _POINT),
    (_VALUE + r"(\.\d|\d+\.(?!\d))", "A decimal point needs a digit on each side, as in 0.5."),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"^[^=]*->", 'A key such as "H -> U" needs quotes.'),
    (r"^\s*[\w-]+\s*:", "Write each key as key = value."),
    (r"=[\s\[]*(?!(true|false|inf|nan)\b)[^\W\d]", 'Text needs quotes, as in "H".'),
)
# A list such as [0,5, 0,25] is valid TOML, but of four whole numbers.
_COMMA_LIST = re.compile(r"\[\s*(-?\d+,\d+,\s+)+-?\d+,\d+\s*\]")
_HEADER = re.compile(r"\s*(\[\[?[^\[\],=]+\]\]?)\s*(#.*)?")
_TABLES = ("model", "values", "parts", "measures", "populations", "scenarios")


def document_of(text: str, name: str) -> dict[str, Any]:
    """The tables and keys in the text of a study file."""
    lines = text.split("\n")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        shown = f"\n  {line.strip()[:100]}\n" if line.strip() else " "
        raise InputError(
            f"{name} is not valid TOML: {error}.{shown}{_cause(line, str(error))}"
        ) from None
    for at, line in enumerate(lines, start=1):
        if found := _COMMA_LIST.search(_TEXT_OR_COMMENT.sub('""', line)):
            warn(f"On line {at} of {name}, each comma in {found[0]} begins a new number. {_POINT}")
    return document


def _cause(line: str, complaint: str) -> str:
    """What to do about a line of which the TOML parser made this `complaint`."""
    if re.search("overwrite|twice|Duplicate", complaint):
        return "Give each key once in its table, and each table once."
    if re.search(r'"[^"]*\\', line) and re.search("escape|hex", complaint, re.I):
        return "A Windows path needs / in place of \\."
    bare = _TEXT_OR_COMMENT.sub('""', line)
    causes = (advice for pattern, advice in _CAUSES if re.search(pattern, bare))
    return next(causes, "Check the quotes, brackets and commas on that line and the one before it.")


def require_format(document: dict[str, Any]) -> None:
    """Refuse a study file that does not state the format which this release reads."""
    stated = document.get("format")
    if stated is None:
        raise InputError(f"The key 'format' is missing. Begin the file with format = {FORMAT}.")
    if advice := checks.quotes_advice(stated):
        raise InputError(f"format cannot be {stated!r}.{advice}")
    if stated != FORMAT:
        newer = isinstance(stated, int) and stated > FORMAT
        raise InputError(
            f"This release reads study files of format {FORMAT}, not {stated!r}. "
            + ("Upgrade mcwr." if newer else f"Write format = {FORMAT}.")
        )


def with_misplaced_keys(message: str, text: str) -> str:
    """`message`, with the cause if it is about a key of the whole study that is under a table."""
    subject = re.split("Did you mean|Choose from|Add it|\n", message)[0]
    headers = []
    for at, line in enumerate(text.split("\n"), start=1):
        if header := _HEADER.fullmatch(line):
            headers.append(header[1])
        found = re.match(r"\s*(\w+)\s*[=.]", line)
        if not headers or not found or found[1] not in StudyKeys.model_fields.keys() - _TABLES:
            continue
        key = found[1]
        where = f"above {headers[0]}: in TOML, a key belongs to the last header before it."
        if f"Unknown key {key!r}" in subject or f"The key {key!r} is missing" in subject:
            place = re.split("Unknown key|The key", subject)[0]
            return (
                f"{place}{key} is a key of the whole study, but line {at} puts it under "
                f"{headers[-1]}. Set it {where}"
            )
        if re.search(rf"'{key}'|\.{key}(:| cannot)|: {key} must", subject):
            message += f"\nIf {key} on line {at} is meant for the whole study, set it {where}"
    return message
