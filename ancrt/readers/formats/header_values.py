"""The rate and the other settings that a header or a comment states in words."""

import re

from ancrt.readers.formats.names import words

STATED_RATE = re.compile(
    r"(?<![a-z])(?:fs|sampl(?:e|ing)[ _-]?(?:rate|freq(?:uency)?)|^\W*rate)"
    r"(?:[\s_(\[]+(k?)hz[)\]]?)?[\s:=,;\"]+"
    r"(\d{1,3}(?:[ ,.]\d{3})(?!\d|\s*k)|\d+(?:\.\d+|,\d+(?=\s*k))?(?:e\+?\d+)?)\s*(k?)",
    re.IGNORECASE,
)
SETTING = re.compile(
    r"""(?<![\w(])([^\W\d][\w ()\[\]]{0,40}?)["\s]*+[:=,;\t]["\s]*+"""
    r"([-+]?\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)(?: ?(samples|[mµμu]?s)\b)?",
    re.IGNORECASE,
)
# What a header states that could change a path. The rest is dates, counts and serial numbers.
DELAY_WORDS = {"delay", "delays", "latency", "lag", "tau"}
BEARING = DELAY_WORDS | {"gain", "scale", "shift", "polarity", "offset"}
MOST_LINES = 200


def stated_rate(prose: list[str]) -> float | None:
    for line in prose:
        if match := STATED_RATE.search(line[:1000]):
            kilo = bool(match[1] or match[3])
            digits = match[2]
            if not kilo and re.fullmatch(r"\d{1,3}[ ,.]\d{3}", digits):
                digits = re.sub(r"\D", "", digits)  # no rate is under 100 Hz: these are thousands
            return float(digits.replace(",", ".").replace(" ", "")) * (1000 if kilo else 1)
    return None


def header_values(prose: list[str]) -> dict[str, float | None]:
    """Settings such as "delay = 3 ms", by their name and unit."""
    found: dict[str, float | None] = {}
    for line in prose[:MOST_LINES]:
        for name, number, unit in SETTING.findall(line[:1000]):
            if BEARING.intersection(words(name)):
                label = name.strip() + (f" ({unit})" if unit else "")
                found[label] = float(number.replace(",", "."))
    return found
