"""Arrays in C and C++, and lists from Python or MATLAB that are wrapped over several lines."""

import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_TEXT_VALUES, MOST_VARIABLES, require_size
from ancrt.readers.formats.contents import Source
from ancrt.readers.formats.fixed_point import NO_SCALE, sign_bit, signed
from ancrt.readers.formats.header_values import stated_rate
from ancrt.readers.formats.names import names_a_rate, unique
from ancrt.readers.formats.variables import NOT_NUMBERS, UNNAMED, Variable, Variables

COMMENT = re.compile(
    r"/\*.*?(?:\*/|\Z)|//[^\n]*+|(?<!\S)(?:%|#(?![ \t]*+(?:define|if|el)))[^\n]*+", re.S
)
ATTRIBUTE = r"(?:\s*+(?:__\w++\s*+\([^;={}]*\)|[A-Z_]{4,}+(?:\(\w*\))?))*?"
C_ARRAY = re.compile(
    rf"\b(?P<name>\w++)\s*+(?P<sizes>(?:\[[^\[\]]*+\]\s*+)++){ATTRIBUTE}\s*+=?\s*+$"
)
CONTAINER = re.compile(r"\b(?:array|vector|valarray)\s*+<[^;={}]*>\s*+(?P<name>\w++)\s*+[=(]?\s*+$")
LIST = re.compile(r"(?:\b(?P<name>\w++)\s*+=\s*+|^\s*+)(?:[\w.]*array\(\s*+)?$")
STRUCT = re.compile(r"\w[ \t]++\w++\s*+=\s*+$")  # a type and a name, with no brackets
CAST = re.compile(r"\(\s*+[A-Za-z_][\w ]*+\)|static_cast<[\w: ]++>")
BRACKETED = re.compile(r"(?<!\w)\(([-+\w. ]++)\)")
DECIMAL = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
NUMBER = re.compile(
    rf"(?P<whole>[-+]?(?:0[xX][\da-fA-F]{{1,15}}|0[bB][01]{{1,63}}|\d{{1,18}}))[uUlL]{{0,3}}"
    rf"|(?P<real>{DECIMAL})[fFlL]?"
    r"|(?P<hexadecimal>[-+]?0[xX][\da-fA-F]++\.?[\da-fA-F]*+[pP][-+]?\d{1,3})[fFlL]?",
    re.ASCII,
)
CONSTANT = re.compile(
    r"^[ \t]*+#[ \t]*+define[ \t]++(\w++)[ \t]++\(?([-+\w.]++)\)?[ \t]*+$"
    r"|^(?:[ \t]*+(?:static|const\w*+|inline)\b)?(?:[\w:]*+[ \t])*?(?<!\w)(\w++)[ \t]*+=[ \t]*+"
    r"([-+\w.]++)[ \t]*+(?:;|$)",
    re.M,
)
WORD_TYPE = re.compile(r"\b(?:q(7|15|31)_t|int(8|16|32)_t|(?<!unsigned )(short))\b")
OPENING, BRACKET = re.compile(r"[{\[]"), re.compile(r"[\[\]{}]")
FIRST_VALUE = re.compile(r"[\s{\[]*+(?:[-+.\d(]|\w+[(<])")  # a number, or a cast of one
WRAPPED_ROW = re.compile(rf"[ \t]*+(?:{DECIMAL}[fF]?,[ \t]*+)++")
# These keep their taps last first. The lattice and the sparse FIR do not.
CMSIS_FILTER = re.compile(
    r"\b(arm_(?:fir|fir_decimate|fir_interpolate|lms|lms_norm)_(?:init|instance)_[fq]\d++)"
    r"(?:\s*+\(|\s++\w++\s*+=\s*+\{)([^;]{0,500})"
)
REVERSED = "it is given to {}, which takes the last tap first, so it is read in reverse"
REACH = 300  # characters before a bracket in which its declaration is sought
MOST_BRACKETS = 2**14  # that are looked at, outside the arrays
DEEPEST = 4


def code_variables(source: Source, text: str) -> Variables | None:
    """The arrays and the constants in source code. None if the text is no such thing."""
    if "{" not in text and "[" not in text and not _may_be_a_bare_list(text):
        return None
    code = COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text)
    code = re.sub(r"(?:\.\.\.|\\)[ \t]*+\n", ",\n", code.replace("−", "-").replace("\u00a0", " "))
    arrays = list(_arrays(source, code))
    if not any(is_code for *_, is_code in arrays):
        return _bare_list(source, text, code)
    variables, backwards = _constants(source, code), _given_to_cmsis(code)
    for name, declaration, start, stop, _ in arrays:
        try:
            rows = _parse(source, code, start, stop)
            variable = _typed(_shaped(source, name, rows, declaration, variables), declaration)
        except InputError:
            if not source.pick or name in re.split("[:/]", source.pick):
                raise
            variables[unique(name, variables)] = NOT_NUMBERS  # firmware has other tables too
            continue
        if name in backwards:
            values = variable.load()[..., ::-1]
            variable = Variable.of(values, *variable.notes, REVERSED.format(backwards[name]))
        if variable.size > 1:  # not a buffer that is only cleared
            variables[unique(name, variables)] = variable
    return _with_stated_rate(variables, text)


def _given_to_cmsis(code: str) -> dict[str, str]:
    """Each name among the arguments of a CMSIS-DSP filter, and that filter's."""
    return {
        name: use[1] for use in CMSIS_FILTER.finditer(code) for name in re.findall(r"\w+", use[2])
    }


def _with_stated_rate(variables: Variables, text: str) -> Variables:
    comments = "\n".join(COMMENT.findall(text[: 2**16])).split("\n")
    if not any(map(names_a_rate, variables)) and (rate := stated_rate(comments)):
        variables["fs"] = Variable.of(rate)
    return variables


def _may_be_a_bare_list(text: str) -> bool:
    return re.search(r"\.\d++(?:[eE][-+]?\d++)?(?:[fF]\b|,[ \t]*+\n)", text[: 2**16]) is not None


def _bare_list(source: Source, text: str, code: str) -> Variables | None:
    """What is included between braces. A table's last row would end as all the others do."""
    *rows, last = [line for line in code.split("\n") if line.strip()] or [""]
    if not (rows and all(map(WRAPPED_ROW.fullmatch, rows))):
        return None
    width, closed = rows[0].count(","), last.strip().rstrip(";") + ","
    suffixed = re.search(r"\d[fF]", rows[0])
    ends = WRAPPED_ROW.fullmatch(closed) and 2 < width >= closed.count(",")
    if not (suffixed or ends or (WRAPPED_ROW.fullmatch(last) and 2 < width > last.count(","))):
        return None
    values = np.array(_parse(source, code.replace(";", " "), 0, len(code)), np.float64)
    note = "its lines end in commas, so they are read as one list"
    return _with_stated_rate({UNNAMED: Variable.of(values, note)}, text)


def _arrays(source: Source, code: str) -> Iterator[tuple[str, str, int, int, bool]]:
    """Each one's name, declaration and span, and whether it could not be a table's row."""
    position = 0
    for _ in range(MOST_BRACKETS):
        if not (opening := OPENING.search(code, position)):
            return
        start = position = opening.end()
        before = code[max(start - 1 - REACH, 0) : start - 1]
        declaration = re.split(r"[;{}]", before)[-1]
        typed = opening[0] == "{" and (C_ARRAY.search(declaration) or CONTAINER.search(declaration))
        named = typed or LIST.search(declaration if "=" in declaration else before)
        if not named or not FIRST_VALUE.match(code, start):
            continue
        if opening[0] == "{" and not typed and STRUCT.search(declaration):
            continue
        stop = _closing(code, start)
        if stop is None and typed:
            raise InputError(
                f"{source}: {named['name']} has no closing brace, so the file is cut short. "
                "Copy all of it."
            )
        if stop is None:
            return
        position = stop
        is_code = bool(typed) or _is_wrapped(code[start:stop], bool(named["name"]))
        yield named["name"] or UNNAMED, declaration if typed else "", start, stop, is_code


def _is_wrapped(body: str, named: bool) -> bool:
    """Whether the lines of a list run on, and are not the rows of a pasted table."""
    lines = body.strip().split("\n")
    if len(lines) < 2 or (not named and all(re.search(r"[\]}]", line) for line in lines)):
        return False
    if any(line.rstrip().endswith(",") for line in lines[:-1]):
        return True
    if "," in body and "." not in body:  # its commas could be decimal marks
        return False
    widths = {len(line.split()) for line in lines}
    begins_at_once = bool(body.partition("\n")[0].strip())
    if len(widths) == 1 and (max(widths) < 4 or "," in body):
        return False
    return begins_at_once


def _closing(code: str, start: int) -> int | None:
    depth = 1
    for bracket in BRACKET.finditer(code, start):
        depth += 1 if bracket[0] in "[{" else -1
        if not depth:
            return bracket.start()
    return None


def _parse(source: Source, code: str, start: int, stop: int) -> list[Any]:
    """Nested lists of numbers. MATLAB ends a row with a semicolon."""
    body = BRACKETED.sub(r" \1 ", CAST.sub(" ", code[start:stop]))
    body = re.sub(r"(?<![\w.])([-+])[ \t]++", r"\1", body)
    body = re.sub(r",[ \t]*+,\n", ",\n", body)  # a comma before a continuation mark
    stack: list[list[Any]] = [[]]
    rows, previous = [], ","
    for count, token in enumerate(re.finditer(r"[\[\]{},;]|[^\s\[\]{},;]++", body)):
        require_size(source, count // 2, MOST_TEXT_VALUES, "or more numbers as text")
        word = token[0]
        if word in "[{" and len(stack) < DEEPEST:
            stack.append([])
        elif word in "]}" and len(stack) > 1:
            inner = stack.pop()
            stack[-1].append(inner)
        elif word == ";" and len(stack) == 1:
            rows.append(stack.pop())
            stack.append([])
        elif (value := _number(word)) is not None:
            stack[-1].append(value)
        elif word != "," or (previous == "," and any(stack)):
            line = code.count("\n", 0, start) + body.count("\n", 0, token.start()) + 1
            problem = "a value is missing" if word == "," else f"{word[:40]!r} is not a number"
            raise InputError(
                f"{source}, line {line}: {problem}. Write each value as a plain number; macros "
                "and expressions are not worked out."
            )
        previous = word
    return [row for row in (*rows, stack[0]) if row] if rows else stack[0]


def _number(word: str) -> int | float | None:
    if not (match := NUMBER.fullmatch(word)):
        return None
    if whole := match["whole"]:
        return int(whole, 0 if re.search("[xXbB]", whole) else 10)
    return float(match["real"]) if match["real"] else float.fromhex(match["hexadecimal"][:200])


def _constants(source: Source, code: str) -> Variables:
    variables: Variables = {}
    for line in code.split("\n"):
        if len(line) < REACH and ("=" in line or "#" in line) and (match := CONSTANT.match(line)):
            name, word = filter(None, match.groups())
            if (value := _number(word)) is not None:
                variables[name] = Variable.of(value)
                require_size(source, len(variables), MOST_VARIABLES, "or more variables")
    return variables


def _shaped(source: Source, name: str, rows: Any, declaration: str, constants: Variables) -> Array:
    """C fills short rows with zeros, and lets the inner braces be left out."""
    try:
        values = np.array(_filled(source, rows))
    except ValueError:
        raise InputError(
            f"{source}: {name} mixes numbers and rows. Put braces round every row, or round none."
        ) from None
    match = C_ARRAY.search(declaration)
    sizes = (
        [size.strip() for size in re.findall(r"\[(.*?)\]", match["sizes"], re.S)] if match else []
    )
    if len(sizes) < 2 or values.ndim > 1 or values.size < 2:
        return values
    inner = [
        constants[size].load().max() if size in constants else _number(size) for size in sizes[1:]
    ]
    sides = [int(side) for side in inner if side and 1 <= side <= values.size]
    if len(sides) < len(inner) or len(sides) >= DEEPEST or values.size % math.prod(sides):
        raise InputError(f"{source}: {name} does not show its rows. Put braces round each.")
    return values.reshape(-1, *sides)


def _filled(source: Source, rows: Any) -> Any:
    if not (isinstance(rows, list) and rows and all(isinstance(row, list) for row in rows)):
        return rows
    parts = [np.array(_filled(source, row)) for row in rows]
    shape = np.max([part.shape for part in parts], axis=0)
    require_size(source, len(parts) * math.prod(shape), MOST_TEXT_VALUES, "numbers as text")
    whole = np.zeros((len(parts), *shape), np.result_type(*{part.dtype for part in parts}))
    for row, part in zip(whole, parts, strict=True):
        row[tuple(map(slice, part.shape))] = part
    return whole


def _typed(values: Array, declaration: str) -> Variable:
    """Negative words may be written in hexadecimal. CMSIS's types say where the point is."""
    if values.dtype.kind == "f" or not declaration or re.search("float|double", declaration):
        return Variable.of(values.astype(np.float64))
    fraction, bits, short = (WORD_TYPE.findall(declaration) or [("", "", "")])[-1]
    width = int(fraction) + 1 if fraction else int(bits or 16 * bool(short)) or sign_bit(values)
    values = signed(values, width) if width else values
    if fraction:
        return Variable.of(values / 2.0 ** int(fraction), f"it is read as Q{fraction} fractions")
    return Variable.of(values, NO_SCALE)
