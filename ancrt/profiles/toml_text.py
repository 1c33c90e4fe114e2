"""Read a TOML file as people save it, and say what to correct if it is not TOML."""

import re
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ancrt.errors import InputError
from ancrt.readers.checks import reading
from ancrt.readers.decoding import HEAD_BYTES, read_text, wide_encoding

MOST_BYTES = 2**20
# A string or a comment, which is left as it is; or else a space of the kind that a web page has.
ODD_SPACES = re.compile(
    r"""(?P<kept>"{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:\\.|[^"\\\n])*+"?|'[^'\n]*'|#.*)"""
    r"|[^\S \t\n]|\u200b"
)
# Western text has an accent or two beside plain letters, and a few signs. Another code page read
# as Windows-1252 gives whole words of accents, or signs within words.
WESTERN = re.compile(
    r"(?<=[A-Za-z])[À-ÖØ-öø-ÿŒœŠšŽž]{1,2}|[À-ÖØ-öø-ÿŒœŠšŽž]{1,2}(?=[A-Za-z])"
    r"|(?<![^ -~])[à\xa0–—‘’“”«»°µ×€®²](?![^ -~])"
)
UTF8_CURE = "Save the file as UTF-8."
SYNTAX_CURES = (
    (r"[“”„‘’]", 'Use straight quotes (").'),
    (r"=\s*\d+ \d{3}\b", "Write numbers with no spaces in them."),
    (r'"[^"]*\\', "Write a Windows path with / or in single quotes."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no commas, and lists as [1, 2]."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[^\W\d]", "Put text in quotes."),
    (r"", "Correct that line; a profile is TOML."),
)


class CodePageWarning(UserWarning):
    """A file's text may have been read in the wrong code page."""


def read_toml(path: Path) -> dict[str, Any]:
    text = ODD_SPACES.sub(lambda found: found["kept"] or " ", read_text(path, MOST_BYTES))
    legacy = not _is_unicode(path)
    tables = _parse(text, path, legacy)
    for key, value in _texts(tables) if legacy else ():
        if _looks_garbled(value):
            warnings.warn(
                f"{path} is not Unicode, so it was read as Windows-1252, which makes {key} "
                f'"{value:.60}". If that is not what you wrote, save the file as UTF-8.',
                CodePageWarning,
                stacklevel=2,
            )
    return tables


def _parse(text: str, path: Path, legacy: bool) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        lines = text.rstrip().split("\n")
        where = re.search(r"at line (\d+)", str(error))
        line = lines[min(int(where[1]), len(lines)) - 1] if where else lines[-1]
        cure = next(cure for pattern, cure in SYNTAX_CURES if re.search(pattern, line[:200]))
        cure = UTF8_CURE if legacy and _looks_garbled(line) else cure
        raise InputError(f"{path}: {error}: {line.strip()!r:.80}. {cure}") from None


def _is_unicode(path: Path) -> bool:
    with reading(path, "text"):
        data = path.read_bytes()
    return bool(wide_encoding(data[:HEAD_BYTES])) or data.decode("utf-8", "ignore").encode() == data


def _looks_garbled(text: str) -> bool:
    return not WESTERN.sub("", text).isascii()


def _texts(tables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in tables.items():
        if isinstance(value, str):
            yield prefix + key, value
        elif isinstance(value, dict) and prefix.count(".") < 2:  # a profile goes no deeper
            yield from _texts(value, f"{prefix}{key}.")
