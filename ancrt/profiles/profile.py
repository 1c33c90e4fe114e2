"""Load a profile, and say in one message what is wrong with it."""

import json
import os
import re
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from ancrt.controllers.settings import ControlSettings, make_settings
from ancrt.errors import InputError
from ancrt.profiles.schema import Profile
from ancrt.profiles.toml_text import read_toml
from ancrt.readers.checks import FORMAT, require_file, require_format, suggestion
from ancrt.readers.shipped import shipped

QUOTED_NUMBER = re.compile(r'"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"')

# pydantic's words for these mean little to someone who is writing TOML.
EXPECTED = {
    "int_type": "must be a whole number, without quotes",
    "float_type": "must be a number, without quotes",
    "bool_type": "must be true or false, without quotes",
    "string_type": "must be text in quotes",
    "string_too_short": "must not be empty",
    "list_type": "must be a list, such as [2]",
    "too_short": "must list at least one channel",
    "model_type": "must be a table, begun by its name in square brackets",
    "dict_type": "must be a table, begun by its name in square brackets",
}


def profile_names() -> list[str]:
    """The profiles that come with ancrt."""
    return sorted(path.stem for path in shipped("hw_profiles").glob("*.toml"))


def load_profile(name_or_file: str | Path) -> Profile:
    """Read a profile from a TOML file, or by the name of one that comes with ancrt."""
    path = _find(Path(name_or_file))
    return validate_profile(read_toml(path), path)


def validate_profile(tables: dict[str, Any], path: Path) -> Profile:
    """The profile that these TOML tables make in a file at `path`."""
    if isinstance(stated := tables.get("format", FORMAT), str) and stated.strip().isdecimal():
        raise InputError(f'{path}: format is "{stated:.9}". Write the number without quotes.')
    require_format(path, stated)
    _anchor_files(tables, path.absolute().parent)
    try:
        profile = Profile.model_validate({"name": path.stem} | tables)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{path}: {_explain(first)}") from None
    try:
        make_settings(profile.control.controller, profile.control.tuning, profile.control.settings)
    except InputError as error:
        raise InputError(f"{path}, in [control]: {error}") from None
    return profile


def _find(path: Path) -> Path:
    if not os.path.isfile(path) and len(path.parts) == 1:
        name, names = path.name.removesuffix(".toml"), profile_names()
        if os.path.isfile(f"{path}.toml"):
            return Path(f"{path}.toml")
        if name in names:
            return shipped("hw_profiles") / f"{name}.toml"
        if not path.suffix:
            raise InputError(
                f"There is no profile or file named {path}.{suggestion(name, names)} "
                f"Give a TOML file, or one of: {', '.join(names)}."
            )
    require_file(path)
    return path


def _anchor_files(tables: dict[str, Any], folder: Path) -> None:
    """Make the files that a profile names independent of the working folder."""
    match tables:
        case {"duct": dict(duct)}:
            for key in ("primary", "secondary", "feedback"):
                if isinstance(duct.get(key), str) and duct[key]:
                    duct[key] = _anchored(duct[key], folder)
    match tables:
        case {"control": {"settings": {"analysis_bank": str(bank)} as settings}}:
            settings["analysis_bank"] = _anchored(bank, folder)


def _anchored(file: str, folder: Path) -> str:
    beside, recording = folder / os.path.expanduser(file), shipped("recordings") / file
    return str(recording if os.path.isfile(recording) and not os.path.exists(beside) else beside)


def _explain(fault: ErrorDetails) -> str:
    place = [part for part in fault["loc"] if isinstance(part, str)]
    key = ".".join(place)
    if fault["type"] == "extra_forbidden":
        return f"{key} is not a known key.{_cure_for_unknown(place)}"
    if fault["type"] == "missing":
        return f"{key} is missing. Add it."
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if fault["type"] == "value_error" and len(place) < 2:
        return f"[{key}] {message}." if key else f"{message}."
    verb = "holds" if isinstance(fault["loc"][-1], int) else "is"
    found = json.dumps(fault["input"], default=str, ensure_ascii=False)[:60]
    counting = " Channels count from 1." if key.endswith(("put", "puts")) and found == "0" else ""
    if fault["type"] == "value_error" and QUOTED_NUMBER.search(found):
        return f"{key} {verb} {found}. Write the number without quotes."
    return f"{key} {verb} {found}, but {EXPECTED.get(fault['type'], message)}.{counting}"


def _cure_for_unknown(place: list[str]) -> str:
    table, key, known = ".".join(place[:-1]), place[-1], _known_keys()
    for home, keys in known.items():
        if key in keys:
            return f" Move it under [{home}]." if home else " Move it to the top of the file."
    return suggestion(key, known[table]) or f" The keys there are: {', '.join(known[table])}."


def _known_keys() -> dict[str, list[str]]:
    known: dict[str, list[str]] = {}
    tables: list[tuple[str, type[BaseModel]]] = [("", Profile)]
    for place, table in tables:
        known[place] = list(dict.fromkeys([*known.get(place, []), *table.model_fields]))
        for name, field in table.model_fields.items():
            for option in (field.annotation, *get_args(field.annotation)):
                if isinstance(option, type) and issubclass(option, BaseModel):
                    tables.append((f"{place}.{name}".lstrip("."), option))
    return known | {"control.settings": list(ControlSettings.model_fields)}
