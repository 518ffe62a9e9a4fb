"""Opening files: their size, compression and encoding."""

import codecs
import gzip
import io
import os
import re
import zlib
from pathlib import Path

from ...model.support import limits
from ...model.support.errors import InputError
from ..options import option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = [
    *(f"cp{page}" for page in (*range(1250, 1258), 850, 866, 932, 949, 950)),
    *("gb18030", "koi8_r", "mac_roman"),
]


def as_path(source: object) -> Path:
    """`source`, which must name a file."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected the name of a file, not a {type(source).__name__}.")
    return Path(os.path.expanduser(source))


def read_bytes(path: Path) -> bytes:
    """The contents of a file, unpacked if it is gzipped."""
    most = limits.MAX_FILE_BYTES
    too_large = InputError(
        f"{path} is larger than the limit of {most / 2**30:.3g} GiB. Keep only the rows and "
        "columns that are needed."
    )
    try:
        if path.stat().st_size > most:
            raise too_large
        with path.open("rb") as file:
            data = _up_to(file, most)
        if data.startswith(b"\x1f\x8b"):
            data = _up_to(gzip.GzipFile(fileobj=io.BytesIO(data)), most)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check its name and folder.") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged or incomplete gzip file. Fetch it again.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Name a readable file.") from None
    if len(data) > most:
        raise too_large
    return data


def _up_to(file: io.BufferedIOBase, most: int) -> bytes:
    blocks, size = [], 0
    while size <= most and (block := file.read(2**24)):
        blocks.append(block)
        size += len(block)
    return b"".join(blocks)


def decode(data: bytes, name: str, encoding: str | None) -> tuple[str, str | None]:
    """The text with plain line ends, and a remark if its encoding had to be guessed."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    chosen, remark = marked or encoding, None
    if chosen is None and data[:400].count(0) > len(data[:400]) / 4:
        chosen = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        try:
            text = data.decode(chosen or "utf-8")
        except UnicodeDecodeError:
            if chosen:
                raise
            text, chosen = _legacy_text(data)
            remark = f"The text was taken to be in {chosen}; {option('encoding')} sets another."
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, cp1252 or cp1250.") from None
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(
            f"Line {line} of {name} is not {chosen} text. Save the file as UTF-8, or name its "
            f"encoding with {option('encoding')}."
        ) from None
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(
            f"{name} is not a table that can be read. Save it as CSV, xlsx or a Stata file."
        )
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text, remark


def _legacy_text(data: bytes) -> tuple[str, str]:
    """Text that is not UTF-8, and the encoding that it seems to have."""
    words = b" ".join(dict.fromkeys(re.findall(rb"[!-~]{0,20}[\x80-\xff]+[!-~]{0,20}", data)))
    trial = words.decode("utf-8", "replace")
    accents = len(re.findall("[\xa0-\u017f\u2010-\u2030]", trial))
    if accents and accents >= trial.count("\ufffd"):
        text = data.decode("utf-8", "surrogateescape")
        stray = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        return text.translate(stray), "utf-8 with stray cp1252"
    chosen = "cp1252"
    # Detection is unreliable on the odd accent, which is far most often Western.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", words):
        from charset_normalizer import from_bytes

        best = from_bytes(words[:20_000], cp_isolation=_CODE_PAGES).best()
        chosen = best.encoding if best else "latin-1"
    return data.decode(chosen), chosen
