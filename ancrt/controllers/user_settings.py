"""The choice of a user's own algorithm, with the settings that its constructor takes."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from pydantic import PrivateAttr

from ancrt.adaptive.rule_settings import unknown
from ancrt.arrays import Array
from ancrt.controllers.interface import Controller
from ancrt.controllers.settings import ControlSettings, make_settings
from ancrt.controllers.user_code import (
    REPLAYS_ONLY,
    defined_at,
    is_user_code,
    load_class,
    split_name,
)
from ancrt.errors import InputError
from ancrt.paths.model import PathModel

METHODS = {
    "__init__": ("model",),
    "output": ("references",),
    "adapt": ("errors", "disturbances", "learning"),
}
Builder = Callable[[PathModel, Array | None], Controller]


class UserSettings(ControlSettings):
    """It builds no controller until a replay hosts it, so every other host refuses it."""

    _source: type | tuple[Path, str] = PrivateAttr()  # a file is loaded again in each process
    _arguments: dict[str, Any] = PrivateAttr(default_factory=dict)
    _builder: Builder | None = PrivateAttr(None)

    @classmethod
    def choose(cls, source: type | str, tuning: str | None, values: Mapping[str, object]) -> Self:
        """With a file's name, as on the command line, values that read as numbers become them."""
        named = isinstance(source, str)
        name = source if isinstance(source, str) else source.__name__
        chosen = cls.model_validate({"controller": name, "tuning": "own"})
        chosen._source = split_name(source) if isinstance(source, str) else source
        for method, arguments in METHODS.items():
            _require_method(chosen.algorithm, method, arguments)
        if tuning:
            chosen._notes.append(f"The {tuning} tuning has no effect on {chosen.controller}.")
        for key, given in values.items():
            if chosen.takes(key):
                chosen._arguments[key] = _parsed(given) if named else given
            elif key in ControlSettings.model_fields:
                chosen._notes.append(f"The setting {key} has no effect on {chosen.controller}.")
            else:
                raise InputError(f"{chosen.controller}: {unknown('setting', key, chosen._keys())}")
        for key, default in chosen._defaults().items():
            if default is inspect.Parameter.empty and key not in values:
                raise InputError(f"{chosen.controller} needs a value: add --set {key}=VALUE.")
        return chosen

    @property
    def algorithm(self) -> type:
        return load_class(*self._source) if isinstance(self._source, tuple) else self._source

    @property
    def arguments(self) -> dict[str, Any]:
        return dict(self._arguments)

    def takes(self, key: str) -> bool:
        return key in self._keys() or any(one.kind == one.VAR_KEYWORD for one in self._parameters())

    def resolved(self) -> dict[str, Any]:
        values = self._defaults() | self._arguments
        plain = {k: v if isinstance(v, int | float | str) else repr(v) for k, v in values.items()}
        return plain | {"controller": self.controller, "tuning": self.tuning}

    def hosted_by(self, builder: Builder) -> Self:
        hosted = self.model_copy()
        hosted._builder = builder
        return hosted

    def build(self, model: PathModel, weights: Array | None) -> Controller:
        if self._builder is None:
            raise InputError(f"{self.controller} {REPLAYS_ONLY}")
        return self._builder(model, weights)

    def _keys(self) -> set[str]:
        return set(self._defaults())

    def _parameters(self) -> list[inspect.Parameter]:
        return list(inspect.signature(self.algorithm).parameters.values())[1:]

    def _defaults(self) -> dict[str, Any]:
        named = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
        return {one.name: one.default for one in self._parameters() if one.kind in named}


def replay_settings(
    controller: Any, tuning: str | None = None, values: Mapping[str, object] | None = None
) -> ControlSettings:
    """`make_settings`, or a user's class. It runs the file named, so never give it stored text."""
    if is_user_code(controller):
        return UserSettings.choose(controller, tuning, values or {})
    if hasattr(controller, "adapt"):
        name = type(controller).__name__
        raise InputError(f"Give the class {name} itself, as each start of control makes a new one.")
    return make_settings(controller, tuning, values)


def require_taken(keys: Iterable[str], chosen: Sequence[UserSettings]) -> None:
    """Refuse a setting that the user typed, and that none of these classes takes."""
    for key in keys:
        if key != "tuning" and not any(one.takes(key) for one in chosen):
            raise InputError(
                f"{chosen[0].controller}: {unknown('setting', key, chosen[0]._keys())}"
            )


def _require_method(kind: type, method: str, arguments: tuple[str, ...]) -> None:
    wanted = f"{method}(self, {', '.join(arguments)})"
    function = getattr(kind, method, None)
    if not callable(function) or function is object.__init__:
        raise InputError(f"The class {kind.__name__} has no {method}. Give it {wanted}.")
    signature = inspect.signature(function)
    try:
        (signature.bind_partial if method == "__init__" else signature.bind)(None, *arguments)
    except TypeError:
        file, line = defined_at(kind, method)
        raise InputError(
            f"{file}, line {line}: {method} takes other arguments. Write it as {wanted}."
        ) from None


def _parsed(value: object) -> object:
    if not isinstance(value, str):
        return value
    for kind in (int, float):
        with suppress(ValueError):
            return kind(value)
    return {"true": True, "false": False}.get(value.lower(), value)
