"""How PortAudio's host APIs differ, as far as a rig is concerned."""

from dataclasses import dataclass

ALSA, JACK, CORE_AUDIO = "ALSA", "JACK Audio Connection Kit", "Core Audio"
ASIO, WASAPI, WDM_KS = "ASIO", "Windows WASAPI", "Windows WDM-KS"
DIRECT_SOUND, MME = "Windows DirectSound", "MME"

WINDOWS = (ASIO, WASAPI, WDM_KS, DIRECT_SOUND, MME)  # each lists the same interface; best first
SPLITTING = WINDOWS[1:]  # these list its inputs and its outputs as two devices
SLOW = (DIRECT_SOUND, MME)  # tens of milliseconds, whatever is asked
SEARCHED = (ALSA, CORE_AUDIO, ASIO, WASAPI, WDM_KS)  # the client sets their buffers
SILENT_ON_XRUNS = (ASIO, WASAPI, WDM_KS)  # so only the clock can show that they lose frames
BUSY_CURE = (
    "ALSA hides a card's inputs or outputs while another program holds them. Close that program, "
    "often PipeWire or PulseAudio; `fuser -v /dev/snd/*` names it."
)


@dataclass(frozen=True)
class DirectMode:
    """Settings that keep the system's mixer or rate converter out of the way."""

    settings_class: str  # sounddevice's
    options: dict[str, bool]
    all_channels: bool  # it opens only with the device's own count
    refusal: str  # what it means to run without it, and the cure


DIRECT_MODES = {
    WASAPI: DirectMode(
        "WasapiSettings",
        {"exclusive": True},
        True,
        "refuses exclusive mode at {rate} Hz, so it goes through Windows' mixer, which adds tens "
        "of milliseconds. Allow exclusive control in its advanced sound properties, and set "
        "sample_rate = {usual} under [audio].",
    ),
    CORE_AUDIO: DirectMode(
        "CoreAudioSettings",
        {"change_device_parameters": True, "fail_if_conversion_required": True},
        False,
        "cannot be set to {rate} Hz, so Core Audio converts the rate, which adds latency. Set "
        "sample_rate = {usual} under [audio].",
    ),
}


def preference(host_api: str) -> int:
    """Lower is better."""
    return WINDOWS.index(host_api) if host_api in WINDOWS else 0
