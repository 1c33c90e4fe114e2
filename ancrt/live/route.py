"""How a profile's stream is to be opened: on which devices, with how many channels, and how."""

from dataclasses import dataclass, replace
from typing import Any

from ancrt.errors import DeviceError
from ancrt.live.device_names import is_card_number
from ancrt.live.devices import Device, Direction, drift_warning, find_pair, list_devices
from ancrt.live.host_apis import ALSA, BUSY_CURE, DIRECT_MODES, SLOW, DirectMode
from ancrt.live.portaudio import load_portaudio
from ancrt.profiles.schema import AudioTable

USUAL_RATES = (8000, 16000, 22050, 32000, 44100, 48000, 88200, 96000, 176400, 192000)
DIRECTIONS: tuple[Direction, Direction] = ("input", "output")


@dataclass(frozen=True)
class Route:
    """Pairs are (input, output)."""

    source: Device
    sink: Device
    channels: tuple[int, int]
    direct: DirectMode | None = None
    warnings: tuple[str, ...] = ()

    @property
    def host_api(self) -> str:
        return self.source.host_api

    def extra_settings(self) -> Any:
        if self.direct is None:
            return None
        return getattr(load_portaudio(), self.direct.settings_class)(**self.direct.options)

    def device(self, direction: Direction) -> Device:
        return self.source if direction == "input" else self.sink

    def takes(self, direction: Direction, rate: int) -> bool:
        library = load_portaudio()
        try:
            getattr(library, f"check_{direction}_settings")(
                device=self.device(direction).index,
                channels=self.channels[DIRECTIONS.index(direction)],
                dtype="float32",
                samplerate=rate,
                extra_settings=self.extra_settings(),
            )
        except library.PortAudioError:
            return False
        return True


def channels_needed(audio: AudioTable) -> tuple[int, int]:
    """The profile's highest input and output."""
    return (
        max(audio.references + audio.microphones),
        max(audio.primary_output or 0, *audio.speaker_outputs),
    )


def choose_route(audio: AudioTable) -> Route:
    """The profile's devices, checked for its channels and rate, in direct mode if they allow."""
    source, sink = find_pair(list_devices(), audio)
    inputs, outputs = channels_needed(audio)
    channels = _in_pairs(source, "input", inputs), _in_pairs(sink, "output", outputs)
    plain = Route(source, sink, channels, None, _warnings(audio, source, sink))
    if mode := DIRECT_MODES.get(plain.host_api):
        widths = (source.inputs, sink.outputs) if mode.all_channels else channels
        direct = replace(plain, direct=mode, channels=widths)
        refusing = [way for way in DIRECTIONS if not direct.takes(way, audio.sample_rate)]
        if not refusing:
            return direct
        device = direct.device(refusing[0])
        reason = mode.refusal.format(rate=audio.sample_rate, usual=device.default_rate)
        plain = replace(plain, warnings=(*plain.warnings, f"The device {device} {reason}"))
    for direction in DIRECTIONS:
        _require_rate(plain, direction, audio.sample_rate)
    return plain


def _in_pairs(device: Device, direction: Direction, needed: int) -> int:
    """Given an odd count, ALSA and WASAPI copy the last output to the next, or mix two inputs."""
    if device.host_api == ALSA and not device.channels(direction):
        raise DeviceError(
            f"The device {device} lists no {direction} channels. Either it has none, or it is "
            f"busy: {BUSY_CURE}"
        )
    if device.channels(direction) < needed:
        raise DeviceError(
            f"The profile needs {direction} channel {needed}, but the device {device} has "
            f"{device.channels(direction)} {direction} channels. Correct the channel numbers in "
            "[audio], or use another device."
        )
    return min(needed + needed % 2, device.channels(direction))


def _warnings(audio: AudioTable, source: Device, sink: Device) -> tuple[str, ...]:
    found = list(filter(None, [drift_warning(source, sink)]))
    if source.host_api in SLOW:
        found.append(
            f"{source.host_api} adds tens of milliseconds, so only tones can be cancelled. Set "
            'host_api = "ASIO" or "WASAPI" under [audio].'
        )
    if is_card_number(audio.input_name) or is_card_number(audio.output_name):
        found.append(
            "The profile names a card by its number, which may be another card's after a reboot. "
            f"Use the words of {sink} instead."
        )
    return tuple(found)


def _require_rate(route: Route, direction: Direction, rate: int) -> None:
    if route.takes(direction, rate):
        return
    device, channels = route.device(direction), route.channels[DIRECTIONS.index(direction)]
    rates = sorted({*USUAL_RATES, device.default_rate})
    offered = [str(other) for other in rates if route.takes(direction, other)]
    if not offered:
        raise DeviceError(
            f"The device {device} refuses {channels} {direction} channels at {rate} Hz, and at "
            "every usual rate. Close any other program that is using it."
        )
    raise DeviceError(
        f"The profile needs {direction} at {rate} Hz, but the device {device} offers "
        f"{', '.join(offered)} Hz. Set audio.sample_rate to a rate that it offers."
    )
