"""Turns what a caller of the library gives into the engine's own sounds, models and weights."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ancrt.arrays import Array
from ancrt.controllers.settings import ControlSettings
from ancrt.controllers.user_settings import replay_settings
from ancrt.errors import InputError
from ancrt.paths.model import PathModel
from ancrt.readers.checks import MOST_REFERENCES, first_unusable
from ancrt.readers.given_arrays import path_array, signal_rate
from ancrt.readers.saved import load_weights
from ancrt.readers.sound import Sound, open_sound
from ancrt.sim.duct import Duct, speakers_only
from ancrt.sim.inputs import choose_model
from ancrt.sim.recorded_pair import open_disturbance, open_reference
from ancrt.sim.replay import ModelChoice

FileOrArray = str | Path | ArrayLike
ControllerChoice = ControlSettings | str | type | None


def as_settings(controller: ControllerChoice) -> ControlSettings:
    return controller if isinstance(controller, ControlSettings) else replay_settings(controller)


def as_sound(sound: FileOrArray, rate: int, role: str) -> Sound:
    """An array is taken to be at `rate`. A file and a pyfar Signal carry their own."""
    if isinstance(sound, str | Path):
        if role == "noise":
            return open_reference(sound, None, None)
        if role == "disturbance":
            return open_disturbance(sound, None)
        return open_sound(sound, all_channels=True)
    if (own_rate := signal_rate(sound)) is not None:
        samples = np.asarray(sound.time)  # type: ignore[union-attr]
        sound, rate = samples.reshape(-1, samples.shape[-1]).T, round(own_rate)
    given: Array = sound  # type: ignore[assignment]
    made = Sound.from_array(given, rate, role)
    if np.ndim(given) == 2 and 1 in np.shape(given):
        return Sound.from_array(np.ravel(given), rate, role)
    if role == "noise" and made.channels > MOST_REFERENCES:
        raise InputError(
            f"The noise has shape {np.shape(given)}. Give one channel, as (samples,), or up to "
            f"{MOST_REFERENCES} references, as (samples, references)."
        )
    return made


def as_model(
    model: FileOrArray | PathModel | Duct, duct: Duct, tell: Callable[[str], None]
) -> ModelChoice:
    """An array is the secondary paths alone. A `Duct` brings its feedback paths too."""
    if isinstance(model, str | Path):
        return choose_model(model, duct, tell=tell)
    if not isinstance(model, PathModel | Duct):
        model = speakers_only("model", duct.rate, model, None)  # type: ignore[arg-type]
    if model.rate != duct.rate:
        raise InputError(
            f"The model is for {model.rate} Hz, and control runs at {duct.rate} Hz. Use that rate."
        )
    return model.exact_model if isinstance(model, Duct) else model


def as_weights(weights: FileOrArray, rate: int, references: int) -> Array:
    if isinstance(weights, str | Path):
        return load_weights(weights, rate, references)
    taps = np.atleast_2d(path_array("weights", weights, rate)).astype(np.float64)
    if taps.ndim > 3 or not taps.size or first_unusable(taps) is not None:
        raise InputError(
            f"weights has shape {taps.shape}. Give finite taps, as (speakers, [references,] taps)."
        )
    return taps
