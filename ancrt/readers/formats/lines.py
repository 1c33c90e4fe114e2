"""Sort lines of text into rows of numbers and the words around them.

Passing over a damaged sample would move all later ones and so change a path's delay. Words may
therefore stand above and below the numbers, but among them only comments and blank lines.
"""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field

from ancrt.errors import InputError
from ancrt.readers.formats.contents import Source

# Typeset minus signs and spaces, and the brackets of a pasted array.
PLAIN = str.maketrans("−–\u00a0\u202f\u2009[]{}", "--" + " " * 7)
NUMERIC = re.compile(
    r"""[\s,;|"']*+[-+]?[.,]?(?:\d|nan|inf(?:inity)?)(?:[-+\d.,;|"'\sed]|nan|inf(?:inity)?)*+""",
    re.IGNORECASE | re.ASCII,
)
TYPESET_THOUSANDS = re.compile(r"(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d))")
BLANK = re.compile(r"""[\s,;|"']*""")
COMMENT = re.compile(r"""^[\s"]*+[#%*!]|^\s*+//|[\s,;](?:#|//|%\s?\w)""")
# What spreadsheets and data tools write in place of a number.
MISSING = re.compile(
    r"""(?<![^\s,;"])(#[A-Z/0]{3,7}[!?]|#N/?[AV]|(?i:n/?a|null|none))(?![^\s,;"])|^""$"""
)
ROW_LABEL = re.compile(r"""\s*+"?([^\W\d][^,;\t=:"]{0,60})"?\s*+[,;\t=:]""")  # or `h =`
OPEN_ARRAY = re.compile(r"^\s*+\w++\s*+=\s*+\[(?!.*\])")  # `h = [`, with more rows to come
DATE = re.compile(r"""[\s"]*\d{1,4}([-/.])\d\d?\1\d{1,4}([\sT][\d:.]+)?[\s",;]*""")
UNNAMED_COLUMNS = re.compile(r"[,;\t]0([,;\t]\d+)*")  # the header that pandas gives them
DAMAGED_SAMPLE = re.compile(
    r"""\W*\d(?!.*[^\W\d_]{2}).*"""  # a number, and no word after it
    r"""|["\s]*[-+]?\d+[.,]\d+[^\s.]*"""  # a number with letters stuck to it
    r"""|["\s]*[-+]?\d[\d.]*"?[,;\t].*"""  # a number, then other cells
    r"""|["\s]*(?!fs|rate)[a-z]+\.? [-+]?\d+[.,]\d+(e[-+]?\d+)?"?"""  # a word, then a number
    r"""|(?=.*\d\.\d)["\s]*(?!fs|rate)[a-z]+\.? [-+]?\d[\d.e]*"?[,;\t][-+\d.,;\te" ]+""",
    re.IGNORECASE,
)
SHORTEST_LABELLED_ROW = 4  # numbers; fewer could be a setting, such as "fs, 8000"
LOOKED_AT = 200  # characters of a line, or lines of a file, where a glance is enough


@dataclass(frozen=True)
class Rows:
    text: dict[int, str]  # by line number, from 1
    prose: list[str]  # the lines above the numbers: titles, comments and headers
    labels: list[str]  # the words that begin each row, in a file whose rows are its signals
    notes: list[str] = field(default_factory=list)


def find_rows(source: Source, lines: list[str]) -> Rows:
    rows = _numeric_rows(lines)
    labels: list[str] = []
    notes: list[str] = []
    if not rows or _first_stray(lines, rows):
        rows = _numeric_rows(lines := _without_word_columns(lines, notes))
    if not rows:
        rows, labels = _labelled_rows(lines)
    if not rows:
        raise _no_rows(source, lines)
    if number := _first_stray(lines, rows):
        raise bad_line(source, lines, number, "is not a row of numbers")
    above = lines[: min(rows) - 1]
    prose = [line[: 5 * LOOKED_AT] for line in above if not BLANK.fullmatch(line)]
    return Rows(rows, prose, labels, notes + _notes(lines, rows))


def bad_line(source: Source, lines: list[str], number: int, problem: str) -> InputError:
    return InputError(
        f"{source}, line {number}: {lines[number - 1].strip()[:60]!r} {problem}. "
        "Correct it, or start it with # if it is a comment."
    )


def _bare(line: str) -> str:
    """A line without its comment."""
    comment = COMMENT.search(line)
    if comment and not MISSING.match(line, comment.end() - 1):
        line = line[: comment.start()]
    return TYPESET_THOUSANDS.sub("", OPEN_ARRAY.sub("", line)).translate(PLAIN)


def _numeric_rows(lines: list[str]) -> dict[int, str]:
    rows: dict[int, str] = {}
    for number, line in enumerate(lines, 1):
        if NUMERIC.fullmatch(line) or NUMERIC.fullmatch(line := _bare(line)):
            is_title = not rows and (DATE.fullmatch(line[:LOOKED_AT]) or _heads(lines, number))
            if not is_title:
                rows[number] = line
    return rows


def _heads(lines: list[str], number: int) -> bool:
    following = lines[number] if number < len(lines) else ""
    return bool(UNNAMED_COLUMNS.fullmatch(lines[number - 1]) and following[:1].isdigit())


def _labelled_rows(lines: list[str]) -> tuple[dict[int, str], list[str]]:
    rows, labels = {}, []
    for number, line in enumerate(lines, 1):
        label = ROW_LABEL.match(line)
        if label and not _is_sample(label[1]):
            rest = _bare(line[label.end() :])
            count = len(re.findall(r"[^\s,;]+", rest[:LOOKED_AT]))
            if count >= SHORTEST_LABELLED_ROW and NUMERIC.fullmatch(rest):
                rows[number] = rest
                labels.append(label[1])
    return rows, labels


def _first_stray(lines: list[str], rows: dict[int, str]) -> int | None:
    """The first line that is among the numbers, or is meant to be, and cannot be read."""
    first, last = min(rows), max(rows)
    for number, line in enumerate(lines, 1):
        if number in rows or (line != '""' and BLANK.fullmatch(_bare(line))):
            continue
        if first < number < last:
            return number
        if (
            first - 1 <= number <= last + 1
            and _is_sample(_bare(line))
            and not _heads(lines, number)
        ):
            return number
    return None


def _is_sample(text: str) -> bool:
    text = text[:LOOKED_AT].strip()
    filled, missing = MISSING.subn("0", text)
    if missing and NUMERIC.fullmatch(filled):
        return True
    return bool(DAMAGED_SAMPLE.fullmatch(text)) and not DATE.match(text)


def _without_word_columns(lines: list[str], notes: list[str]) -> list[str]:
    """Drop the columns of a spreadsheet that hold remarks and never a number."""
    sample = [line for line in lines[:: len(lines) // LOOKED_AT + 1] if re.search(r"\d", line)]
    for separator in "\t;,":
        table = [_cells(line, separator) for line in sample]
        width, count = Counter(map(len, table)).most_common(1)[0] if table else (0, 0)
        if not 2 <= width < count:
            continue
        body = [
            cells for cells in table if len(cells) == width and any(map(NUMERIC.fullmatch, cells))
        ]
        kept = [i for i in range(width) if any(re.match(r"\W*\d", cells[i]) for cells in body)]
        if 0 < len(kept) < width:
            left = ", ".join(str(i + 1) for i in range(width) if i not in kept)
            notes.append(f"column {left:.40} holds text or gaps, and is left out")
            return [_keep(line, separator, width, kept) for line in lines]
    return lines


def _cells(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator)) if len(line) < 10 * LOOKED_AT else [line]


def _keep(line: str, separator: str, width: int, kept: list[int]) -> str:
    cells = _cells(line, separator)
    if len(cells) != width or re.search(r"(?i)\b(fs|rate)\b", line):
        return line
    return separator.join(f'"{cells[i]}"' if separator in cells[i] else cells[i] for i in kept)


def _no_rows(source: Source, lines: list[str]) -> InputError:
    for number in range(len(lines), 0, -1):
        if re.search(r"\d", _bare(lines[number - 1])):
            return bad_line(
                source, lines, number, "is not a row of plain numbers, nor is any other"
            )
    return InputError(f"{source} is empty: it holds no numbers. Save one sample a line.")


def _notes(lines: list[str], rows: dict[int, str]) -> list[str]:
    first, last = min(rows), max(rows)
    blank = [n for n in range(first, last) if n not in rows and BLANK.fullmatch(lines[n - 1])]
    after = [n for n in range(last + 1, len(lines) + 1) if not BLANK.fullmatch(_bare(lines[n - 1]))]
    notes = [f"blank lines, from line {number}, are not samples" for number in blank[:1]]
    return notes + [f"the text from line {number} on is left out" for number in after[:1]]
