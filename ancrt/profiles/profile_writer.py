"""Write a commented profile for a rig."""

import json
import os
from pathlib import Path
from typing import Any

from ancrt.controllers.catalogue import DEFAULT_CONTROLLER
from ancrt.errors import InputError
from ancrt.paths.identification.probe_options import ProbeOptions
from ancrt.profiles.profile import validate_profile
from ancrt.profiles.schema import Profile
from ancrt.readers.checks import FORMAT
from ancrt.readers.saved import replacing

COMMENT_COLUMN = 30


def require_new(path: Path, overwrite: bool) -> None:
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is a folder or a device. Name a file, such as rig.toml.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or add --overwrite.")


def write_profile(path: Path, tables: dict[str, Any], overwrite: bool = False) -> Profile:
    """Check the [audio] and [control] tables, then save them with the other defaults shown."""
    require_new(path, overwrite)
    profile = validate_profile(tables, path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path.resolve()) as file:
            file.write(_text(profile).encode())
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Choose another place."
        ) from None
    return profile


def _text(profile: Profile) -> str:
    audio, control, safety = profile.rig(), profile.control, profile.safety
    spare_output = max(audio.speaker_outputs) + 1
    lines = [
        "# A rig for ancrt. Remove the # before a key to change it.",
        f"format = {FORMAT}",
        "\n[audio]",
        *(
            _key(key, name, "all or part of a name that `ancrt devices` lists")
            for key in ("device", "input_device", "output_device")
            if (name := getattr(audio, key))
        ),
        _key("host_api", audio.host_api, "needed if two devices share that name", "ALSA"),
        _key("sample_rate", audio.sample_rate, "Hz, of the interface"),
        _key(
            "reference_inputs", audio.reference_inputs, "the microphones nearest the noise, if any"
        )
        if audio.reference_inputs is not None
        else _key("reference_input", audio.reference_input, "the microphone nearest the noise"),
        _key("error_inputs", audio.error_inputs, "the microphones where it should be quiet"),
        *(
            [_key("virtual_inputs", audio.virtual_inputs, "or there, until control has begun")]
            if audio.virtual_inputs
            else []
        ),
        _key("speaker_outputs", audio.speaker_outputs, "channels count from 1"),
        _key("primary_output", audio.primary_output, "a noise speaker, for --play", spare_output),
        _key("play_level_db", None, "RMS of --play, against full scale", audio.play_level_db),
        _key("buffer_frames", None, "0 leaves it to the driver", audio.buffer_frames),
        _key("latency", None, 'the lowest that holds; or seconds, "low" or "high"', audio.latency),
        "\n[control]",
        _key("rate", control.rate, "Hz; best a whole fraction of sample_rate"),
        _key("controller", control.controller, "as for --controller", DEFAULT_CONTROLLER),
        _key("tuning", None, '"auto" needs no settings; "paper" does', "auto"),
        "\n[control.settings]",
        *(
            [
                _key(
                    "hybrid",
                    control.settings.get("hybrid"),
                    "for tones that no reference hears",
                    True,
                )
            ]
            if audio.references
            else []
        ),
        _key("taps", None, "any key of --set may go here", 500),
        "\n[identification]",
        *(
            _key(key, None, str(field.description), field.default)
            for key, field in ProbeOptions.model_fields.items()
        ),
        "\n[safety]",
        _key("limit", None, "the speakers' peak, against full scale", safety.limit),
        _key(
            "max_recoveries",
            None,
            'new identifications after faults, or "unlimited"',
            safety.max_recoveries,
        ),
        "\n[calibration]",
        _key("full_scale_db", None, "dB SPL at the error microphones for an RMS of 1", 120.0),
    ]
    return "\n".join(lines) + "\n"


def _key(key: str, value: object, comment: str, example: object = None) -> str:
    """One line of TOML; without a value it is commented out, and shows `example`."""
    # JSON's strings, numbers and lists are TOML's, but for the delete character.
    shown = json.dumps(example if value is None else value, ensure_ascii=False)
    line = f"{'# ' if value is None else ''}{key} = {shown}".replace("\x7f", "\\u007f")
    return f"{line:{COMMENT_COLUMN}}  # {comment}"
