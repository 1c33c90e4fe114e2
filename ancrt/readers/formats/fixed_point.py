"""Words for an FPGA: Xilinx's .coe, and bare lines of binary or hexadecimal digits."""

import re
from dataclasses import replace

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_TEXT_VALUES, require_size
from ancrt.readers.formats.contents import Contents, Source
from ancrt.readers.formats.header_values import header_values, stated_rate

FLAGS = re.IGNORECASE | re.ASCII
VECTOR = re.compile(r"(?:^|;)[ \t]*+(?:memory_initialization_vector|coeff?data)\s*+=", FLAGS | re.M)
RADIX = re.compile(
    r"(?:^|;)[ \t]*+(?:memory_initialization_)?radix\s*+=\s*+(\d{1,2})\b", FLAGS | re.M
)
WIDTH = re.compile(r"(?:^|;)[ \t]*+coefficient_width\s*+=\s*+(\d{1,2})\b", FLAGS | re.M)
COMMENT = re.compile(r"^[ \t]*+;.*|(?://|#|%).*", re.M)
DIGITS = {
    2: re.compile(r"[01]{1,63}"),
    10: re.compile(r"[-+]?(\d{1,18}(\.\d*)?|\.\d+)(e[-+]?\d+)?", FLAGS),
    16: re.compile(r"(0x)?[0-9a-f]{1,15}", FLAGS),
}
BARE_WORDS = {
    2: re.compile(r"(?:[01]{8,63}+[\s,;]*+){2,}+"),
    16: re.compile(r"(?:(?:0x)?+[0-9a-f]{2,15}+[\s,;]*+){2,}+", FLAGS),
}
NO_SCALE = "it states no scale, so the integers keep their values"
LOOKED_AT = 2**14  # characters


def is_coe(source: Source, text: str) -> bool:
    return source.path.suffix.lower() == ".coe" or VECTOR.search(text[:LOOKED_AT]) is not None


def read_coe(source: Source, text: str) -> Contents:
    code = COMMENT.sub("", text)
    radix, vector, width = RADIX.search(code), VECTOR.search(code), WIDTH.search(code)
    if not (radix and vector and int(radix[1]) in DIGITS):
        raise InputError(
            f"{source} lacks a line that a .coe file needs. Begin it with 'radix=10;' (or 2, or "
            "16), and then 'coefdata='."
        )
    body = code[vector.end() :].partition(";")[0]
    first_line = code.count("\n", 0, vector.end()) + 1
    contents = _decoded(source, body, first_line, int(radix[1]), int(width[1]) if width else None)
    if ";" not in text.split("\n", first_line - 1 + body.rstrip().count("\n"))[-1]:
        contents.notes.append("its values do not end with a semicolon, so it may be cut short")
    if re.search(r"^[ \t]*+[-+]?[\d.]+[ \t]*+[,;]", code[vector.end() + len(body) :], re.M):
        raise InputError(f"{source} has a semicolon among its values. Separate them with commas.")
    prose = text.split("\n", first_line)[: first_line - 1]
    comments = [line for line in prose if COMMENT.match(line)]
    return replace(contents, rate=stated_rate(prose), beside=lambda: header_values(comments))


def read_bare_words(source: Source, text: str) -> Contents | None:
    """Words of one width, as Verilog's $readmemb and $readmemh take them. None for other text."""
    glance = COMMENT.sub("", text[:LOOKED_AT]).rpartition("\n")[0].strip()
    for radix, pattern in BARE_WORDS.items():
        if pattern.fullmatch(glance) and pattern.fullmatch((body := COMMENT.sub("", text)).strip()):
            alike = len(set(map(len, re.findall(r"\w+", glance)))) == 1
            # 1e10 and 1d10 are decimal numbers too.
            if ("0x" in glance.lower() or alike) and (radix == 2 or re.search("(?i)[abcfx]", body)):
                prose = COMMENT.findall(text[:LOOKED_AT])
                return replace(_decoded(source, body, 1, radix, None), rate=stated_rate(prose))
    return None


def _decoded(source: Source, body: str, first_line: int, radix: int, bits: int | None) -> Contents:
    if gap := re.search(r",\s*+,", body):
        line = first_line + body.count("\n", 0, gap.end())
        raise InputError(f"{source}, line {line}: a value is missing between commas. Restore it.")
    words: list[str] = []
    for match in re.finditer(r"[^\s,;]+", body):
        if not DIGITS[radix].fullmatch(match[0]):
            line = first_line + body.count("\n", 0, match.start())
            raise InputError(
                f"{source}, line {line}: {match[0][:40]!r} is not a number in radix {radix}. "
                "Correct it, or the radix."
            )
        words.append(match[0])
        require_size(source, len(words), MOST_TEXT_VALUES, "or more numbers as text")
    if radix == 10 and re.search("[.eE]", body):
        values, notes = np.array(words, np.float64), []
    else:
        values = np.array([int(word, radix) for word in words], np.int64)
        lengths = {len(word.lower().removeprefix("0x")) for word in words}
        if bits is None and radix != 10 and len(lengths) == 1:
            bits = lengths.pop() * (1 if radix == 2 else 4)
            bits = min(bits, sign_bit(values) or bits)  # 18 bits fill only part of 5 digits
        bits = bits or sign_bit(values)
        if bits and (bits > 63 or int(values.max(initial=0)) >> bits):
            raise InputError(f"{source} has values that do not fit {bits} bits. Correct the width.")
        values = signed(values, bits) if bits else values
        form = f", as {bits}-bit two's complement" if bits else ""
        notes = [f"it is read in radix {radix}{form}; {NO_SCALE}"]
    return Contents((len(values), 1), lambda: values[:, None], notes=notes, by_column=True)


def signed(values: Array, bits: int) -> Array:
    """Words with their top bit set are negative."""
    half = 1 << (bits - 1)
    return np.where(values >= half, values - half - half, values)


def sign_bit(values: Array) -> int | None:
    """The width of unsigned words that are plainly two's complement; otherwise None.

    A signal's small negative values then crowd the top of the range, and it swings far less when
    they are read as negative. Counts that swing about mid-range do the opposite.
    """
    if not values.size or values.min() < 0:
        return None
    bits = int(values.max()).bit_length()
    if bits < 8 or len(np.unique(values[values >> (bits - 4) == 0b1111])) < 2:
        return None
    return bits if 4 * np.var(signed(values, bits)) < np.var(values) else None
