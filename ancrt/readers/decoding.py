"""Decode text however an editor or a spreadsheet saved it."""

import codecs
from pathlib import Path

from ancrt.readers.checks import reading, require_size

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Where "surrogateescape" leaves each byte that is not UTF-8, and what it means on Windows.
STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
HEAD_BYTES = 1024  # enough to tell text from binary
BINARY_BYTES = frozenset(range(32)) - frozenset(b"\t\n\v\f\r\x1a")


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32 by its mark, or UTF-16 by the zero half of each Latin character."""
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2], head[1::2]
    for letters, zeros, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if 0 not in letters and zeros.count(0) > len(zeros) / 2:
            return encoding
    return None


def is_text(head: bytes) -> bool:
    return wide_encoding(head) is not None or BINARY_BYTES.isdisjoint(head.rstrip(b"\0") or head)


def read_text(path: Path, most_bytes: int) -> str:
    """The file's text with "\\n" line ends. What is not Unicode is read as Windows-1252."""
    with reading(path, "text"):
        require_size(path, path.stat().st_size, most_bytes, "bytes of text")
        data = path.read_bytes()
        if encoding := wide_encoding(data[:HEAD_BYTES]):
            text = data.decode(encoding)
        else:
            text = data.decode("utf-8", "surrogateescape")
            text = text if text.isascii() else text.translate(STRAY_BYTES)
    text = text.replace("\ufeff", "").rstrip("\x1a\0")  # DOS tools end a file with Ctrl-Z
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
