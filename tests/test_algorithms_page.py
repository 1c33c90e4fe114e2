"""The names that docs/algorithms.md gives are those in the code."""

import importlib
import re
from functools import reduce
from pathlib import Path

import pytest

PAGE = (Path(__file__).resolve().parents[1] / "docs/algorithms.md").read_text(encoding="utf-8")
SECTIONS = {text.split("\n")[0]: text for text in PAGE.split("\n## ")[1:] if "\nCode: " in text}
NAME = r"`([A-Za-z_][\w.]*)`"
ABSENT = object()


def faults(section):
    """Each name is looked for in the files that its section lists."""
    files = re.findall(r"`([\w/]+)\.py`", section)
    modules = [importlib.import_module("ancrt." + file.replace("/", ".")) for file in files]
    for name in re.findall(NAME, section):
        found = [
            reduce(lambda owner, part: getattr(owner, part, ABSENT), name.split("."), module)
            for module in modules
        ]
        if all(thing is ABSENT for thing in found):
            yield f"{name} does not exist"


@pytest.mark.parametrize("title", SECTIONS)
def test_a_sections_names_exist(title):
    assert len(re.findall(NAME, SECTIONS[title])) > 5
    assert list(faults(SECTIONS[title])) == []


def test_every_section_but_the_sources_names_its_code():
    assert set(re.findall(r"\n## (.*)", PAGE)) - SECTIONS.keys() == {"Sources"}


def test_a_wrong_name_would_be_seen():
    section = "`guards/loudness.py`: `Powers.error`, `Powers.erorr`."
    assert list(faults(section)) == ["Powers.erorr does not exist"]
