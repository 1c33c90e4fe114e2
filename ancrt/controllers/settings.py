"""Which controller runs, and how: `--controller`, `--tuning` and every `--set` key."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, PrivateAttr

from ancrt.adaptive.rule_settings import RuleSettings, unknown
from ancrt.adaptive.variants import beta_warning
from ancrt.controllers.catalogue import CONTROLLERS, DEFAULT_CONTROLLER
from ancrt.controllers.presets import PRESETS, paper_defaults, preset_row
from ancrt.controllers.reconstructed import RECONSTRUCTED
from ancrt.controllers.user_code import REPLAYS_ONLY, is_user_code
from ancrt.errors import InputError

TUNINGS = ("auto", "paper")
CHOICES = {"controller", "tuning", "preset"}


class ControlSettings(RuleSettings):
    """Made by `make_settings`. With auto tuning, None leaves a value to the controller."""

    controller: str = Field(DEFAULT_CONTROLLER, description="a controller's name")
    tuning: str = Field("auto", description="auto or paper")
    preset: str | None = Field(None, description="a preset's name")
    weighting: Literal["A", "flat"] | None = Field(None, description="A or flat")
    long_filter: bool | None = Field(None, description="true or false")
    hybrid: bool | None = Field(None, description="true or false")
    tachometer: int | None = Field(None, ge=1, le=1000, description="the pulses in a turn")
    _notes: list[str] = PrivateAttr(default_factory=list)

    def warnings(self) -> list[str]:
        """What the user should hear about these settings before the run."""
        if self.p is None or self.beta is None or "beta" not in self._keys():
            return list(self._notes)
        return [*self._notes, *filter(None, [beta_warning(self.p, self.beta)])]

    def resolved(self) -> dict[str, Any]:
        """The settings in effect, as JSON values. `make_settings(values=...)` reads them back."""
        kept = self._keys() | CHOICES
        return self.model_dump(mode="json", include=kept, exclude_none=True)

    def _keys(self) -> set[str]:
        return CONTROLLERS[self.controller].keys(self.tuning)


def make_settings(
    controller: str | None = None,
    tuning: str | None = None,
    values: Mapping[str, object] | None = None,
) -> ControlSettings:
    """Check a choice of controller, tuning and settings. Values may be strings.

    Paper tuning fills in the paper's defaults. A preset implies paper tuning, and any other
    setting overrides the preset's. Settings that would have no effect are dropped with a warning.
    """
    if is_user_code(controller):
        raise InputError(f"{getattr(controller, '__name__', controller)} {REPLAYS_ONLY}")
    chosen = {"controller": controller, "tuning": tuning}
    asked = ControlSettings.parse({**(values or {}), **{k: v for k, v in chosen.items() if v}})
    name = _choose("controller", asked.controller, CONTROLLERS)
    preset = None if asked.preset is None else _choose("preset", asked.preset, PRESETS)
    mode = _choose("tuning", asked.tuning, TUNINGS)
    notes = _preset_notes(preset, name, tuning) if preset else []
    if name in RECONSTRUCTED:
        notes.append(f"{name} is a reconstruction, and may differ from the published algorithm.")
    mode = "paper" if preset else mode

    keys = CONTROLLERS[name].keys(mode)
    given = {key: value for key, value in asked.given().items() if key not in CHOICES}
    kept = {key: value for key, value in given.items() if key in keys}
    settings = _complete(ControlSettings(controller=name, tuning=mode, preset=preset, **kept))
    settings._notes = notes + [_no_effect(key, name, mode) for key in given if key not in keys]
    return settings


def _choose(kind: str, name: str, known: Any) -> str:
    plain = name.lower().replace("_", "-")
    if plain not in known:
        raise unknown(kind, name, known)
    return plain


def _complete(settings: ControlSettings) -> ControlSettings:
    variant = CONTROLLERS[settings.controller].variant
    if variant is None:
        if settings.tuning == "paper":
            raise InputError(
                f"{settings.controller} is not in the paper, so it has no paper tuning and no "
                "presets. Use --tuning auto, or another controller."
            )
        return settings
    if settings.tuning == "auto":
        if variant.factors and settings.taps is not None:
            _, segment, _ = settings.layout(settings.taps, rank=1)
            settings = settings.model_copy(update={"segment": segment})
        return settings.model_copy(update=variant.fixed)
    if settings.analysis_bank is not None:
        file = settings.analysis_bank.expanduser().absolute()
        settings = settings.model_copy(update={"analysis_bank": file})
    return variant.complete(settings, paper_defaults(settings.preset, settings.controller))


def _preset_notes(preset: str, controller: str, tuning: str | None) -> list[str]:
    notes = []
    if tuning == "auto":
        notes.append(f"The preset {preset} is the paper's tuning, so it replaces auto tuning.")
    if "step" not in preset_row(preset, controller):
        notes.append(f"The paper gives no step for {controller} with the preset {preset}.")
    return notes


def _no_effect(key: str, controller: str, tuning: str) -> str:
    if key in CONTROLLERS[controller].keys("paper"):
        return f"The setting {key} has no effect with {tuning} tuning. It needs --tuning paper."
    if key in CONTROLLERS[controller].keys("auto"):
        return f"The setting {key} has no effect with {tuning} tuning. It needs --tuning auto."
    return f"The setting {key} has no effect on {controller}."
