"""The file that a loopback test leaves: all that a bug report needs, and no path of the user's."""

import os
import platform
import re
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

from ancrt.errors import InputError
from ancrt.live.loopback.cable_findings import judge_cable
from ancrt.live.loopback.cable_run import CableResult
from ancrt.profiles.schema import Profile
from ancrt.readers.checks import FORMAT
from ancrt.runs.records import jsonable, write_json

PACKAGES = "ancrt", "numba", "numpy", "scipy", "sounddevice"
# A path may hold spaces, so all up to a closing mark goes with it.
PATH = re.compile(r"""(?:(?<![\w)/])/(?!dev/|etc/|\s)|\b[A-Za-z]:[\\/]|\\\\)[^'"`():,;\n]*""")


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse now, and not after the test."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is a folder or a device. Give --out a file's name.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} already exists. Choose another --out, or add --overwrite.")
    if not (os.path.isdir(path.parent) and os.access(path.parent, os.W_OK)):
        raise InputError(
            f"{path.parent} is not a folder that can be written. Choose another --out."
        )


def write_bug_report(path: Path, profile: Profile, result: CableResult) -> None:
    audio, route = profile.rig(), result.route
    contents = {
        "format": FORMAT,
        "system": _system(),
        "asked": {
            **audio.model_dump(include={"host_api", "sample_rate", "buffer_frames", "latency"}),
            "input": [audio.input_name, audio.error_inputs[0]],
            "output": [audio.output_name, audio.speaker_outputs[0]],
            "limit": profile.safety.limit,
        },
        "devices": route and {"input": route.source, "output": route.sink},
        "direct_mode": route and route.direct is not None,
        "stream": result.stream,
        **vars(result.figures),
        "xruns": result.xruns,
        "callback": result.callback,
        "findings": list(judge_cable(result)),
        "warnings": result.warnings,
        "events": result.events,
        "failure": result.failure and str(result.failure),
    }
    try:
        write_json(path, _without_paths(jsonable(contents)))
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Choose another --out."
        ) from None


def _system() -> dict[str, Any]:
    library = sys.modules.get("sounddevice")  # absent if PortAudio did not start
    return {
        "platform": platform.platform(),
        "processors": os.cpu_count(),
        "python": platform.python_version(),
        "portaudio": library and library.get_portaudio_version()[1],
        **{name: _version(name) for name in PACKAGES},
    }


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _without_paths(value: Any) -> Any:
    """A library's message may name a file under the user's home."""
    if isinstance(value, dict):
        return {key: _without_paths(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_paths(item) for item in value]
    if not isinstance(value, str):
        return value
    home = os.path.expanduser("~")  # first, as its name may hold a mark that PATH stops at
    return PATH.sub("[path]", value.replace(home, "/home") if len(home) > 1 else value)
