"""The text of options, turned into values."""

import re
from collections.abc import Sequence
from typing import Any

from ..model.start import Start
from ..model.support import checks
from ..model.support.errors import InputError, warn

Text = str | None
Texts = list[str] | None
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(\.\d{3})+")


def listed(values: Texts | str) -> tuple[str, ...]:
    r"""Names from an option that is repeated, or separated by commas. `\,` is a plain comma."""
    texts = [values] if isinstance(values, str) else values or []
    names = (name for text in texts for name in text.replace("\\,", "\0").split(","))
    return tuple(name.replace("\0", ",").strip() for name in names if name.strip())


def assignments(flag: str, values: Texts) -> dict[str, str]:
    """KEY=VALUE pairs from an option that is repeated, or separated by commas."""
    found: dict[str, str] = {}
    for text in values or []:
        several = text.count("=") > 1 and all("=" in item for item in listed(text))
        for item in listed(text) if several else [text]:
            key, equals, value = (part.strip() for part in item.partition("="))
            if not equals:
                raise InputError(f"{flag} takes NAME=VALUE, and {item!r} has no '='.")
            if found.setdefault(key, value) != value:
                raise InputError(f"{flag} gives {key!r} two values. Give it one.")
    return found


def file_options(flag: str, values: Texts, names: Sequence[str]) -> dict[str, Any]:
    """The reading options of a file other than SOURCE, from a flag that takes NAME=VALUE."""
    found: dict[str, Any] = {}
    nested: dict[str, list[str]] = {"where": [], "columns": [], "join": []}
    plain = []
    for text in values or []:
        name, _, rest = text.partition("=")
        if name.strip() in nested and "where" in names:
            nested[name.strip()].append(rest)
        else:
            plain.append(text)
    for name, text in assignments(flag, plain).items():
        if name not in names or name in nested:
            known = [*names, *["join"] * ("where" in names)]
            raise InputError(f"{flag} takes {', '.join(known[:-1])} or {known[-1]}, not {name!r}.")
        if name in ("uneven", "extend"):
            found[name] = checks.choice(f"{flag} {name}", text.lower(), ("true", "false")) == "true"
        elif name == "per":
            found[name] = checks.positive(f"{flag} per", parse_count(f"{flag} per", text))
        else:
            found[name] = parse_age_range(text, f"{flag} ages") if name == "ages" else text
    where: dict[str, object] = {**assignments(f"{flag} where", nested["where"])}
    for text in nested["join"]:
        column, _, pairs = (part.strip() for part in text.partition("="))
        if not pairs or not all(":" in pair for pair in listed(pairs)):
            raise InputError(f"{flag} join={text} should be like join=sex=female:2,male:1.")
        if column in where:
            raise InputError(f"{flag} chooses the rows of {column!r} twice. Keep one choice.")
        labels = (pair.split(":", 1) for pair in listed(pairs))
        where[column] = checks.keyed(f"{flag} join", ((a.strip(), b.strip()) for a, b in labels))
    chosen = {"where": where, "columns": assignments(f"{flag} columns", nested["columns"])}
    return found | {name: given for name, given in chosen.items() if given}


def parse_number(flag: str, text: str) -> float:
    """A number, which may be written 1e6, 1_000_000 or 1,000,000."""
    groups = text.split(",")
    try:
        return float("".join(groups) if all(len(group) == 3 for group in groups[1:]) else text)
    except ValueError:
        raise InputError(f"{flag} takes a number, not {text!r}.") from None


def parse_count(flag: str, text: str) -> float:
    """A number that has no fraction, so that the points in 1.000.000 can only set off thousands."""
    if not _THOUSANDS.fullmatch(text.strip()):
        return parse_number(flag, text)
    digits = text.strip().replace(".", "")
    warn(f"{flag} {text} is read as {digits}. Write it without points to leave no doubt.")
    return float(digits)


def parse_lives(text: str) -> int:
    """The value of -n."""
    return checks.whole("n, the number of lives (-n),", parse_count("-n", text), 1)


def parse_start(text: Text) -> Start:
    """A state, "stable", or shares: H=0.9,U=0.1, or H@50=0.5,H@60=0.5 to mix ages."""
    if text is None or "=" not in text:
        return text
    shares: list[tuple[object, float]] = []
    for key, share in assignments("--start", list(listed(text))).items():
        state, at, age = key.rpartition("@")
        where = (parse_number("The age in --start", age), state) if at else key
        shares.append((where, parse_number("A share in --start", share)))
    return checks.keyed("--start", shares)


def parse_shares(text: Text) -> dict[str, float] | str | None:
    """Shares by population, or the name of a column."""
    if text is None or "=" not in text:
        return text
    shares = assignments("--shares", list(listed(text))).items()
    return {label: parse_number("A share in --shares", share) for label, share in shares}


def parse_frailty(text: Text) -> tuple[str | None, float | None]:
    """The distribution, if it is named as in lognormal=0.3, and the variance."""
    if text is None:
        return None, None
    name, _, variance = text.rpartition("=")
    return name.strip() or None, parse_number("--frailty", variance)


def parse_sample_size(text: Text) -> float | dict[str, float] | str | None:
    """A number, numbers by state, or the name of a column."""
    if text is not None and "=" in text:
        sizes = assignments("--sample-size", [text]).items()
        return {state: _people(size) for state, size in sizes}
    try:
        return None if text is None else _people(text)
    except InputError:  # It names a column.
        return text


def _people(text: str) -> float:
    """An effective sample size may have a fraction, so a point in it stays a decimal point."""
    size = parse_number("--sample-size", text)
    if _THOUSANDS.fullmatch(text):
        warn(
            f"--sample-size {text} is read as {size:g}. If the point sets off thousands, write "
            f"{text.replace('.', '')}."
        )
    return size


def parse_step(text: Text, flag: str = "--step") -> float | None:
    """The length of a step, which may be a fraction such as 1/12."""
    if text is None:
        return None
    above, slash, below = text.partition("/")
    step = parse_number(flag, above)
    return step / checks.positive(flag, parse_number(flag, below)) if slash else step


def parse_age_range(text: Text, flag: str = "--ages") -> tuple[float, float] | None:
    """The two ends of --ages."""
    if text is None:
        return None
    ends = text.replace(",", "-").replace(":", "-").split("-")
    if len(ends) != 2:
        raise InputError(f"{flag} takes two ages, as in 50-100, not {text!r}.")
    return parse_number(flag, ends[0]), parse_number(flag, ends[1])
