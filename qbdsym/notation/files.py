"""Files to text, whichever way an editor saved them."""

import codecs
import os
import re

from qbdsym import limits
from qbdsym.errors import LimitExceeded, NotationError, clip

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    if not isinstance(path, str | os.PathLike):
        raise NotationError(f"expected the path of a file, got {clip(repr(path))}")
    try:
        with open(path, "rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise NotationError(f"cannot read {clip(path, 200)}: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > limits.FILE_BYTES:
        raise LimitExceeded(f"{path} is larger than the limit of {limits.FILE_BYTES:,} bytes")
    return decode(data, str(path))


def decode(data: bytes, name: str = "the file") -> str:
    """Bytes as text. A byte-order mark decides; without one, zero bytes mean UTF-16."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) > len(data) // 4:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise NotationError(f"{name} is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """The lines that say something, without their comments, numbered from 1."""
    if not isinstance(text, str):
        raise NotationError(f"expected text, got {clip(repr(text))}")
    if len(text) > limits.FILE_BYTES:
        raise LimitExceeded(f"the text is longer than the limit of {limits.FILE_BYTES:,} characters")
    lines = re.split("\r\n|[\n\r\x85\u2028\u2029]", text)
    stripped = ((number, line.partition("#")[0].strip()) for number, line in enumerate(lines, 1))
    return [(number, line) for number, line in stripped if line.strip("\ufeff\u200b\x1a \t")]
