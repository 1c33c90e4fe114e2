"""Turn rows of text into a grid of numbers, whatever their separator and decimal mark."""

import re
from collections import Counter

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_TEXT_VALUES, describe_unusable, first_unusable, require_size
from ancrt.readers.formats.contents import Source
from ancrt.readers.formats.lines import COMMENT, Rows, bad_line, find_rows

GROUPED = re.compile(r"\s*[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?\s*")  # as in "1,500.25"
SPACED_THOUSANDS = re.compile(r"(?<=\d) (?=\d{3}(?!\d))")  # where spaces do not part the cells


def read_grid(source: Source, lines: list[str]) -> tuple[Array, Rows]:
    """The finite (rows, columns) numbers in the lines, and the text that they came from."""
    rows = find_rows(source, lines)
    numbers = list(rows.text)
    text = _with_commas_and_points(source, "\n".join(rows.text.values()), rows.prose)
    body = _without_commas(source, text, numbers, lines) if "," in text else text.split("\n")
    _refuse_moving_gaps(source, rows, lines)
    values = _to_array(source, body, numbers, lines)
    if (bad := first_unusable(values)) is not None:
        raise InputError(
            f"{source}, line {numbers[bad[0]]}: value {bad[1] + 1} is "
            f"{describe_unusable(values[bad])}. Correct it."
        )
    return values, rows


def _refuse_moving_gaps(source: Source, rows: Rows, lines: list[str]) -> None:
    """Tabs are read as spaces, so a value beside an empty cell could slip into its column."""
    tabs = {row.count("\t") for row in rows.text.values()}
    if len(tabs) > 1 or tabs == {0}:  # none, or as many as it took to line the columns up
        return
    first = None
    for number, row in rows.text.items():
        filled = [bool(cell.strip(' "')) for cell in row.split("\t")]
        if filled != (first := first or filled) and sum(filled) == sum(first):
            raise bad_line(source, lines, number, "has an empty cell")


def _with_commas_and_points(source: Source, body: str, prose: list[str]) -> str:
    """Rewrite the rows with commas between cells and with decimal points."""
    body = body.replace("'", " ").replace("d", "e").replace("D", "e")  # Fortran writes 1.0D-3
    if '"' in body:
        parts = body.split('"')
        with_commas = [inside for inside in parts[1::2] if "," in inside]
        if "." in body and all(map(GROUPED.fullmatch, with_commas)):
            parts[1::2] = [inside.replace(",", "") for inside in parts[1::2]]
        elif with_commas and "." not in body:
            parts[0::2] = [outside.replace(",", ";") for outside in parts[0::2]]
        body = "".join(parts)
    body = re.sub(r",(?=[ \t]|$)", ";", body, flags=re.MULTILINE) if "," in body else body
    if _has_decimal_commas(source, body, prose):
        body = body.replace(",", ".")
    body = body.replace(";", ",").replace("|", ",")
    return SPACED_THOUSANDS.sub("", body) if re.search(r"\d[,\t]+ *[-+.\d]", body) else body


def _has_decimal_commas(source: Source, body: str, prose: list[str]) -> bool:
    if "," not in body:
        _refuse_thousands(source, body, r"\.")
        return False
    two_in_a_cell = re.search(r",[^\s;|,]*,|,[-+]|[eE][-+]?\d+,", body)
    several_columns = re.search(r"\d[ \t;|]+[-+]?,?\d", body)
    if "." in body or two_in_a_cell:
        if "." not in body and (padded := re.search(r"\d,0\d+\b", body)):
            raise InputError(
                f"{source} uses commas both between values and in them, as in {padded[0]:.30}. "
                "Save it with semicolons or tabs between values, or with decimal points."
            )
        if "." in body and several_columns and (mixed := re.search(r"[\d.]{0,20}\d,\d+", body)):
            raise InputError(
                f"{source} has both decimal points and commas in numbers, as in {mixed[0]:.30}. "
                "Save it with one decimal mark, and without thousands separators."
            )
        return False
    _refuse_thousands(source, body, ",")
    return bool(several_columns) or _is_one_decimal_column(source, body, prose)


def _refuse_thousands(source: Source, body: str, mark: str) -> None:
    """Beside 436, the value 46,150 could be either side of a thousand."""
    grouped = rf"(?<![\d.,])[1-9]\d{{0,2}}{mark}\d{{3}}(?![\d.,eE])"
    example = re.search(grouped, body)
    if example and re.search(r"(?<![\d.,])[1-9]\d\d?(?![\d.,])", body):
        rest = re.sub(grouped, "", body)
        if not re.search(r"[.,eE]|\d{4}", rest):
            raise InputError(
                f"{source}: {example[0]} could have a decimal mark or a thousands separator. "
                "Save it without thousands separators, or with more than three decimals."
            )


def _is_one_decimal_column(source: Source, body: str, prose: list[str]) -> bool:
    """Whether lines such as "0,5" are one number, not two whole ones."""
    pairs = [row.strip(" \t;").partition(",") for row in body.split("\n")]
    if any(not comma or not whole or re.match(r"0\d", part) for whole, comma, part in pairs):
        return True
    wholes = [whole for whole, _, _ in pairs]
    counts = any(wholes == [str(start + row) for row in range(len(wholes))] for start in (0, 1))
    if counts and len(wholes) > 2:
        return False
    if set(wholes) <= {"0", "-0"} or "-0" in wholes or re.search("[eE]", body):
        return True
    if prose and not COMMENT.match(prose[-1]) and prose[-1].count(",") == 1:
        return False
    raise InputError(
        f"{source}: {''.join(pairs[0]):.30} could be one number or two. Save it with decimal "
        "points, or with semicolons between values."
    )


def _without_commas(source: Source, text: str, numbers: list[int], lines: list[str]) -> list[str]:
    """Rows with spaces between cells. Whole columns at either side may be empty, but no cell."""
    body = [row.rstrip(", \t") for row in text.split("\n")]
    indent = min(len(row) - len(row.lstrip(",")) for row in body) if len(body) > 2 else 0
    text = "\n".join(row[indent:] for row in body)
    if gap := re.search(r"(?:^|,)[ \t]*+,", text, re.MULTILINE):
        raise bad_line(
            source, lines, numbers[text.count("\n", 0, gap.start())], "has an empty cell"
        )
    return text.replace(",", " ").split("\n")


def _to_array(source: Source, body: list[str], numbers: list[int], lines: list[str]) -> Array:
    try:
        values = np.loadtxt(body, comments=None, ndmin=2)
    except ValueError:
        row, problem = _first_fault(body)
        raise bad_line(source, lines, numbers[row], problem) from None
    require_size(source, values.size, MOST_TEXT_VALUES, "numbers as text")
    return values


def _first_fault(body: list[str]) -> tuple[int, str]:
    usual = Counter(len(row.split()) for row in body).most_common(1)[0][0]
    for index, cells in enumerate(map(str.split, body)):
        if (width := len(cells)) != usual:
            return index, f"has {width} value{'s' * (width != 1)} where other rows have {usual}"
        for cell in cells:
            try:
                float(cell)
            except ValueError:
                return index, f"has {cell[:30]!r}, which is not a number"
    return 0, "begins rows that cannot be read as numbers"
