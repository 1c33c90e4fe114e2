"""Finding a profile's audio devices: by name and host API, never by index, and with no fallback."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ancrt.errors import DeviceError
from ancrt.live import device_names as names
from ancrt.live.host_apis import ALSA, ASIO, BUSY_CURE, SPLITTING, WINDOWS, preference
from ancrt.live.portaudio import load_portaudio
from ancrt.live.virtual.presence import DEVICE_NAME, unseen_duct_hint
from ancrt.profiles.schema import AudioTable

Direction = Literal["input", "output"]


@dataclass(frozen=True)
class Device:
    """One of PortAudio's devices. Its index holds only until the program ends."""

    index: int
    name: str
    host_api: str
    inputs: int
    outputs: int
    default_rate: int

    def channels(self, direction: Direction) -> int:
        return self.inputs if direction == "input" else self.outputs

    def __str__(self) -> str:
        return f'"{self.name}" ({self.host_api})'


def list_devices() -> list[Device]:
    library = load_portaudio()
    return [
        Device(
            index,
            found["name"],
            library.query_hostapis(found["hostapi"])["name"],
            found["max_input_channels"],
            found["max_output_channels"],
            round(found["default_samplerate"]),
        )
        for index, found in enumerate(library.query_devices())
    ]


def find_pair(devices: list[Device], audio: AudioTable) -> tuple[Device, Device]:
    """The profile's input and output. Of Windows' several host APIs, the best that has both."""
    sources = _matches(devices, audio.input_name, audio.host_api, "input")
    sinks = _matches(devices, audio.output_name, audio.host_api, "output")
    shared = {each.host_api for each in sources if each.inputs}
    shared &= {each.host_api for each in sinks if each.outputs}
    host_api = min(shared, key=preference) if shared and shared <= {*WINDOWS} else audio.host_api
    source = find_device(devices, audio.input_name, host_api, "input")
    sink = find_device(devices, audio.output_name, host_api, "output")
    if source.host_api != sink.host_api:
        raise DeviceError(
            f"The input {source} and the output {sink} are on different host APIs, and one stream "
            "cannot span two. Set audio.host_api in the profile."
        )
    if not open_together(source, sink):
        raise DeviceError(
            f"The input {source} and the output {sink} are two ASIO drivers, and only one can be "
            'loaded. Set host_api = "WASAPI" under [audio], and give the names that it lists.'
        )
    return source, sink


def open_together(source: Device, sink: Device) -> bool:
    """Whether one stream can have this input and this output."""
    return source.host_api == sink.host_api and (source.host_api != ASIO or source == sink)


def find_device(
    devices: list[Device], name: str, host_api: str | None, direction: Direction
) -> Device:
    """The device with that whole name, or else the only one whose name contains it."""
    matches = _matches(devices, name, host_api, direction)
    if len(matches) > 1:
        raise DeviceError(
            f'Several {direction} devices match "{name}": {_listed(matches)}. Give the whole name '
            "in the profile, and audio.host_api if the names are alike."
        )
    if not matches:
        where = f' on a host API named "{host_api}"' if host_api else ""
        others = _listed([each for each in devices if each.channels(direction)])
        cure = (name.casefold() in DEVICE_NAME and unseen_duct_hint()) or (
            "Plug it in or correct audio.device in the profile; `ancrt devices` lists them, and "
            "`ancrt virtual-duct` makes one with no hardware."
        )
        if any(each.host_api == ALSA for each in devices):
            cure += f" If it is plugged in, it may be busy: {BUSY_CURE}"
        raise DeviceError(
            f'No {direction} device is named "{name}"{where}. The {direction} devices are: '
            f"{others}. {cure}"
        )
    return matches[0]


def rig_pairs(devices: list[Device], inputs: int = 2) -> list[tuple[Device, Device]]:
    """Each input and output that could be a rig, on the best host API first."""
    pairs = [
        (source, sink)
        for source in devices
        if source.inputs >= inputs and not names.is_loopback(source.name)
        for sink in ([source] if source.outputs or source.host_api == ALSA else devices)
        if sink.outputs and share_a_clock(source, sink)
    ]
    return sorted(pairs, key=lambda pair: preference(pair[0].host_api))


def separate_pairs(devices: list[Device]) -> list[tuple[Device, Device]]:
    """Each input with each other device's output that it can run with, best host API first."""
    pairs = [
        (source, sink)
        for source in devices
        if source.inputs and not names.is_loopback(source.name)
        for sink in devices
        if sink.outputs and sink != source and open_together(source, sink)
    ]
    return sorted(pairs, key=lambda pair: preference(pair[0].host_api))


def profile_name(devices: list[Device], device: Device, direction: Direction) -> str:
    """What a profile should call a device: with no card number, unless only that tells it apart."""
    short = names.without_address(device.name)
    alone = _matches(devices, short, device.host_api, direction) == [device]
    return short if alone else device.name


def share_a_clock(source: Device, sink: Device) -> bool:
    if source.host_api != sink.host_api:
        return False
    if source.host_api in SPLITTING and names.same_windows_adapter(source.name, sink.name):
        return True
    return source.name == sink.name or names.same_alsa_card(source.name, sink.name)


def drift_warning(source: Device, sink: Device) -> str | None:
    if share_a_clock(source, sink):
        return None
    return (
        f"The input {source} and the output {sink} are two devices. Unless they share a clock "
        "they drift apart, and need longer buffers, which may leave only tones to cancel. "
        "`ancrt doctor` gives the figures."
    )


def _matches(
    devices: list[Device], name: str, host_api: str | None, direction: Direction
) -> list[Device]:
    """The devices that fit `name` most closely. A card's number counts only if it still fits."""
    wanted, lasting = names.folded(name), names.lasting(names.folded(name))
    hosted = [each for each in devices if names.folded(host_api or "") in each.host_api.casefold()]
    fits: list[Callable[[str], bool]] = [
        lambda found: found == wanted,
        lambda found: names.without_address(found) == wanted or names.lasting(found) == lasting,
        lambda found: wanted in found and not names.is_loopback(found),
        lambda found: lasting in names.lasting(found) and not names.is_loopback(found),
    ]
    for fit in fits:
        if named := [each for each in hosted if fit(names.folded(each.name))]:
            return [each for each in named if each.channels(direction)] or named[:1]
    return []


def _listed(devices: list[Device]) -> str:
    return ", ".join(map(str, devices)) or "none"
