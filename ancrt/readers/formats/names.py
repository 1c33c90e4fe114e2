"""What the name of a variable says about it, in whatever style it was written."""

import re
from collections.abc import Container

SCOPE = re.compile(r"[./]")  # JSON's objects and HDF5's attributes; HDF5's groups
WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-zµμ]+|\d+")
RATE = re.compile(r"(fs|sr|fsamp(le)?|s?rate|(sampl(e|ing)?|samp|frame)(rate|freq(uency)?))(hz)?")
SPELLED_RATE = re.compile(r".*sampl(e|ing)(rate|freq(uency)?)(hz)?")


def leaf(name: str) -> str:
    return SCOPE.split(name)[-1]


def dotted(name: str) -> str:
    """One spelling for a.b, a/b and MATLAB's a(2).b and a{2}."""
    return re.sub(r"[({](\d+)[)}]", r".\1", name).replace("/", ".").lstrip(".")


def words(name: str) -> list[str]:
    """The lower-case words of delay_ms, delayMs, DELAY_MS or "Delay (ms)"."""
    return [word.lower() for word in WORD.findall(leaf(name))]


def squashed(name: str) -> str:
    return "".join(words(name))


def nearness(name: str, pick: str) -> int | None:
    """How deep the group is that holds `name` and, at any depth, `pick`. None if there is none."""
    scope = SCOPE.split(name)[:-1]
    return len(scope) if SCOPE.split(pick)[: len(scope)] == scope else None


def names_a_rate(name: str, pick: str = "") -> bool:
    """As fs and FIR_SAMPLE_RATE do, and as fs_sec does for `sec`."""
    rest = "".join(word for word in words(name) if word not in words(pick))
    return any(map(RATE.fullmatch, (squashed(name), rest))) or bool(SPELLED_RATE.fullmatch(rest))


def unique(name: str, taken: Container[str]) -> str:
    """The name, numbered from 2 if it is taken."""
    free, count = name, 1
    while free in taken:
        free = f"{name}_{(count := count + 1)}"
    return free
