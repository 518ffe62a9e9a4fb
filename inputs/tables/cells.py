"""What the text of one cell can be: a number, an age, a mark for a missing value or a word."""

import html
import math
import re
import unicodedata
from typing import NamedTuple

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", ".", "..", "...", "…", ":", "-", "–"}
    | {"—"}
)

_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—―−", "-"))
# Full-width forms become ASCII, and invisible marks go.
_PLAIN: dict[int, int | None] = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_PLAIN |= dict.fromkeys((0x200B, 0x200E, 0x200F, 0xFEFF))
_DIGITS = {
    point: re.compile(
        rf"(\d+|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}})"
        rf"([{point}]\d*)?|[{point}]\d+",
        re.ASCII,
    )
    for point, group in ((".", ","), (",", r"\."))
}
_NOT_FINITE = re.compile(r"[-+]?(1[.,](#[a-z]+|\$)\d*(e[-+]\d+)?|nan(\(\w*\))?|inf(inity)?)", re.I)
_NUMBER = re.compile(
    r"([-+]?) ?[$€£]? ?([\d.,][\d.,'’ ]*?)(?:[ed]([-+]?\d{1,4}))? ?([%‰$€£]?)", re.ASCII | re.I
)
_ERROR = re.compile(r"#(div/0!|value!|ref!|num!|null!|name\?|#+)|err:\d+|-?∞", re.I)
# A letter is a footnote's mark only after decimals, since 2a may be a stage of disease.
_MARKED = re.compile(r"(.*\d%?) ?[*†‡§¹²³ᵃᵇᶜ]+|(.*[.,]\d+) ?[a-c]")
# The letters are Eurostat's and Statistics Canada's flags.
FLAG = re.compile(
    r"[bcdefnprsuz]{1,3}|[A-F]|[*†‡§]+|[⁰¹²³⁴-⁹ᵃ-ᶻ⁽⁾]+|[(\[](?:[a-zA-Z]{1,2}|\d{1,2})?[)\]]|\d{1,2}\)"
    r"|@[A-Z]"
)
YEAR = re.compile(r"[XY]?((?:1[6-9]|2[01])\d\d(?: ?(?:[-–/]|to) ?(?:\d\d){1,2})?)")
_AMOUNT = re.compile(r"[$€£]|(bn|pc)$")
_TOTALS = re.compile(
    r"(grand)?totale?s?|all(ages)?|total(all)?ages|agestandardi[sz]ed|(ins)?gesamt|ensemble|tousages"
    r"|todaslasedades"
)
_UNKNOWN = re.compile(
    r"(age)?(unk(nown)?|missing(data|values?)?|unspecified|undetermined|ns|dk(na)?(rf)?"
    r"|not(known|stated|specified|reported|answered|ascertained|available|recorded)|refus(ed|als?)?"
    r"|(dont|donot|doesnt|doesnot)know|no(answer|reply|data|information)|non?response"
    r"|prefernotto(say|answer)|unbekannt|(keine|ohne)angaben?|weissnicht|inconnue?"
    r"|nesaitpas|nsp|nondeclaree?|nonreponse|desconocid[oa]|noconsta|nosabe|nocontesta|nsnc"
    r"|nonindicat[oa]|ignot[oa]|onbekend|or|and)+(age)?"
)
_PAIRED = re.compile(r"(.*?\d%?) ?(?:[(\[]([-−$€£]*\.?\d.*)[)\]]|(?:±|\+/-) ?(.*\d%?))\**")


class Percent(str):
    """The text of a fraction that its workbook shows as a percentage: 0.205 for 20.5%."""


def tidy(text: str) -> str:
    """`text` with plain single spaces, and without what only guards it in a spreadsheet."""
    text = " ".join(text.split())
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_PLAIN)).strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1].strip()
    return text[1:] if re.match(r"'[-=+@\d]", text) and not text.endswith("'") else text


def fold(text: str) -> str:
    """A name without case, accents, spaces and punctuation, for matching."""
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if c.isalnum())


def is_missing(text: str) -> bool:
    """Whether tidy `text` is one of the marks for a missing value."""
    return text.lower() in MISSING


def is_not_finite(text: str) -> bool:
    """Whether `text` is what a C program prints for a failed calculation: -1.#IND, -nan or inf."""
    return bool(_NOT_FINITE.fullmatch(text))


def number(text: str, decimal: str) -> float | None:
    """Tidy `text` as a number with this decimal mark, or None if it cannot be one."""
    match = _NUMBER.fullmatch(text if text.isascii() else text.translate(_DASHES))
    if not match or not _DIGITS[decimal].fullmatch(match[2]):
        return None
    digits = re.sub(rf"[^\d{decimal}]", "", match[2]).replace(",", ".")
    # Shifting the exponent gives the very float that the plain decimal would.
    power = int(match[3] or 0) - {"%": 2, "‰": 3}.get(match[4], 0)
    value = float(f"{match[1]}{digits}e{power}")
    return value if math.isfinite(value) else None


def decimal_mark(text: str) -> str | None:
    """The decimal mark that `text` proves, if it is a number under just one of them."""
    marks = [mark for mark in ".," if number(text, mark) is not None]
    return marks[0] if len(marks) == 1 else None


class AgeLabel(NamedTuple):
    """An age group as written. `end` is NaN if not given; `exact` if it cannot be inclusive."""

    start: float
    end: float = math.nan
    exact: bool = False


_AGE = r"(\d{1,9}(?:[.,]\d+)?)"
_UNITS = re.compile(
    r"(?<![a-z])(age[ds]?|years?|yrs?|y|old|of|ans?|anni|anno|años?|anos?|jahren?|jahr|jaar|år)"
    r"(?![a-z])\.?"
)
_INTERVAL = re.compile(r"[\[(\]]([\d.]+)[,;-]([\d.]+|\+?inf|∞)([\])\[])")
_RANGE = re.compile(rf"{_AGE}(?:-+|to|_|\.\.|à|a|bis|t/m|tot)(<|under|unter)?{_AGE}")
_UNDER = re.compile(rf"(?:<|under|lessthan|below|_?lt|moinsde|unter|menosde){_AGE}")
_OPEN = re.compile(
    rf"(?:>=|≥|_?ge){_AGE}|{_AGE}(?:\+|-|_?max|_?plus|-?inf|-ω|(?:and|or|&)(?:over|older|more|above"
    r"|up|\+)|(?:et|ou)(?:plus|\+)|e(?:più|oltre)|und(?:mehr|älter)|[yo]?más)"
)


def age_label(text: str) -> AgeLabel | None:
    """Tidy `text` as an age or a group such as 1-4, <1 year, [15,20) or 110+."""
    if "&" in text:
        text = html.unescape(text)
    text = _UNITS.sub(" ", text.casefold().translate(_DASHES))
    if re.search(r"\d +\d", text):  # The second number may be a footnote's, and is no digit.
        return None
    text = text.replace(" ", "")
    try:
        if match := _INTERVAL.fullmatch(text):
            end = math.inf if match[2] == "∞" else float(match[2])
            return AgeLabel(float(match[1]), end, match[3] != "]" or text[0] != "[")
    except ValueError:
        return None
    text = text.replace(",", ".")
    if re.fullmatch(_AGE, text):
        return AgeLabel(float(text))
    if match := _RANGE.fullmatch(text):
        return AgeLabel(float(match[1]), float(match[3]), bool(match[2]))
    if match := _UNDER.fullmatch(text):
        return AgeLabel(0.0, float(match[1]), True)
    if match := _OPEN.fullmatch(text):
        return AgeLabel(float(match[1] or match[2]), math.inf, True)
    return None


def is_value(text: str) -> bool:
    """Whether tidy `text` is a number or an age, as opposed to a word or nothing."""
    if len(text) > 40 or not any(map(str.isdigit, text)):
        return False
    if number(text, ".") is not None or number(text, ",") is not None:
        return True
    # "age 50" and "y1" are more often the names of columns.
    return not text[0].isalpha() and age_label(text) is not None


def annotated(text: str) -> tuple[str, str] | None:
    """The number in 9.9*, 26.5 (12.9) or 26.5 ± 12.9, and any second one. None for other text."""
    if len(text) > 80:
        return None
    first, second = text, ""
    if match := _PAIRED.fullmatch(text):
        first, second = match[1], match[2] or match[3]
    if match := _MARKED.fullmatch(first):
        first = match[1] or match[2]
    numeric = first != text and any(number(first, mark) is not None for mark in ".,")
    return (first, second) if numeric else None


def unflagged(text: str, is_age: bool = False) -> tuple[str, str] | None:
    """The value and the flag in 0.039 p, 12.5*, 85+ (1) or ": c". None for other text."""
    for cut in range(max(1, len(text) - 6), len(text)):
        bare, flag = text[:cut].rstrip(), text[cut:]
        if not FLAG.fullmatch(flag):
            continue
        apart = text[cut - 1] == " "
        # 2a may be a stage of disease, and in 0.0391) nothing tells where the number ends.
        plain = flag[0].isascii() and flag[0].isalnum()
        if plain and not apart and (flag[0].isdigit() or not re.search(r"[.,]\d+$", bare)):
            continue
        # Units: an age of 7 d, a cost of $1.5 B or 1.2 bn, and a power of ten.
        if flag[0].isascii() and flag[0].isalpha() and (is_age or _AMOUNT.search(text)):
            continue
        if bare == "10" and not is_age and flag[0].isdigit() and not flag.isascii():
            continue
        if age_label(bare) if is_age else is_value(bare) or (apart and is_missing(bare)):
            return bare, flag
    return None


def is_total(text: str) -> bool:
    """Whether tidy `text` names all ages together."""
    return bool(_TOTALS.fullmatch(fold(text)))


def is_unknown(text: str) -> bool:
    """Whether tidy `text` says in words that an age or an answer is not known."""
    key = fold(text)
    return len(key) < 60 and key not in ("or", "and") and bool(_UNKNOWN.fullmatch(key))


def is_result(text: str) -> bool:
    """Whether tidy `text` stands in a number's place: annotated, not finite or an error."""
    return bool(annotated(text) or is_not_finite(text) or _ERROR.fullmatch(text))


def is_word(text: str) -> bool:
    """Whether tidy `text` is a label."""
    return not is_missing(text) and not is_value(text)


def written(value: object) -> str:
    """A cell of a workbook or a data frame as text that reads back in only one way."""
    if isinstance(value, float):
        text = "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    return "" if value is None else str(value)
