"""The choices made on Windows, macOS and Linux, against made-up device lists."""

import ctypes
import inspect
import io
import os
import threading
from types import SimpleNamespace

import pytest
from device_lists import MAC, WINDOWS, WITHOUT_ASIO, linux, listed

from ancrt.cli.init import command as init
from ancrt.errors import DeviceError
from ancrt.live import portaudio, route
from ancrt.live.devices import find_pair, rig_pairs
from ancrt.live.latency import LADDER, XrunRate, latencies_to_try
from ancrt.profiles.profile import load_profile
from ancrt.profiles.schema import AudioTable
from ancrt.ui.keys import read_console


class RefusedError(Exception):
    pass


@pytest.fixture
def choose(monkeypatch):
    def choose(devices, direct_rates=(48000,), **audio):
        def check(samplerate, extra_settings, **_):
            if extra_settings and samplerate not in direct_rates:
                raise RefusedError

        library = SimpleNamespace(
            PortAudioError=RefusedError,
            check_input_settings=check,
            check_output_settings=check,
            WasapiSettings=dict,
            CoreAudioSettings=dict,
        )
        monkeypatch.setattr(route, "load_portaudio", lambda: library)
        monkeypatch.setattr(route, "list_devices", lambda: devices)
        return route.choose_route(AudioTable(**audio))

    return choose


def test_windows_prefers_asio(choose):
    chosen = choose(WINDOWS, device="Focusrite")
    assert (chosen.source.name, chosen.sink.name) == ("Focusrite USB ASIO",) * 2
    assert (chosen.extra_settings(), chosen.warnings) == (None, ())


def test_without_asio_it_is_exclusive_wasapi_with_every_channel_and_no_word_of_drift(choose):
    chosen = choose(WITHOUT_ASIO, device="Focusrite")
    assert chosen.source.name == "Analogue 1 + 2 (Focusrite USB Audio)"
    assert (chosen.host_api, chosen.channels) == ("Windows WASAPI", (2, 4))
    assert (chosen.extra_settings(), chosen.warnings) == ({"exclusive": True}, ())


def test_core_audio_sets_the_devices_rate(choose):
    chosen = choose(MAC, device="CODEC")
    assert (chosen.source.index, chosen.sink.index, chosen.warnings) == (3, 2, ())
    assert chosen.extra_settings()["change_device_parameters"]


@pytest.mark.parametrize(
    ("devices", "name", "words"),
    [(WITHOUT_ASIO, "Focusrite", "refuses exclusive mode"), (MAC, "UMC", "converts the rate")],
)
def test_a_system_mixer_or_converter_is_never_used_in_silence(choose, devices, name, words):
    chosen = choose(devices, device=name, sample_rate=32000)
    assert chosen.extra_settings() is None
    assert words in chosen.warnings[0]
    assert "sample_rate = 48000" in chosen.warnings[0]


def test_a_named_host_api_is_kept_and_a_slow_one_is_warned_of(choose):
    (warning,) = choose(WINDOWS, device="Focusrite", host_api="MME").warnings
    assert "MME adds tens of milliseconds" in warning


@pytest.mark.parametrize(
    ("devices", "heard", "played"),
    [
        (WINDOWS, "Analogue", "Realtek"),
        (MAC, "UMC", "MacBook"),
        (linux(0, 1), "Scarlett", "HDMI 10"),
    ],
)
def test_two_interfaces_are_still_warned_of_drift(choose, devices, heard, played):
    (warning,) = choose(devices, input_device=heard, output_device=played).warnings
    assert "drift" in warning


@pytest.mark.parametrize(("outputs", "has", "opened"), [([1], 2, 2), ([3], 8, 4), ([3], 3, 3)])
def test_outputs_are_opened_in_pairs(choose, outputs, has, opened):
    devices = listed(f"ALSA\n2 {has} card")
    assert choose(devices, device="card", speaker_outputs=outputs).channels == (2, opened)


def test_the_settings_are_ones_that_sounddevice_takes():
    for mode in route.DIRECT_MODES.values():
        settings = getattr(portaudio.load_portaudio(), mode.settings_class)
        inspect.signature(settings).bind(**mode.options)


def test_init_offers_each_interface_with_its_own_outputs_and_the_best_first():
    pairs = [(source.index, sink.index) for source, sink in rig_pairs(WINDOWS)]
    assert pairs == [(10, 10), (11, 11), (14, 12), (15, 13), (17, 18), (7, 9), (1, 4), (2, 5)]


def answered_init(monkeypatch, file, devices, number):
    monkeypatch.setattr("ancrt.live.devices.list_devices", lambda: devices)
    monkeypatch.setattr("sys.stdin", io.StringIO(f"{number}\n\n\n\n\n"))
    init(file)
    return load_profile(file).rig()


def test_init_writes_an_interface_that_is_listed_as_two_devices(monkeypatch, tmp_path):
    audio = answered_init(monkeypatch, tmp_path / "rig.toml", WITHOUT_ASIO, 1)
    assert [device.index for device in find_pair(WINDOWS, audio)] == [14, 12]


def test_init_offers_a_mono_microphone_with_another_devices_speakers(monkeypatch, tmp_path, capsys):
    audio = answered_init(monkeypatch, tmp_path / "rig.toml", MAC, "two\n1\n9\nleft\n3")
    assert [device.name for device in find_pair(MAC, audio)] == [MAC[0].name, "UMC404HD 192k"]
    assert (audio.references, audio.error_inputs, audio.speaker_outputs) == ([], [1], [1])
    assert capsys.readouterr().out.count("The list runs from 1 to 3.") == 2


def test_init_offers_only_outputs_that_can_share_a_stream_with_the_input(monkeypatch, tmp_path):
    audio = answered_init(monkeypatch, tmp_path / "rig.toml", WINDOWS, "TWO\n1\n2")
    assert [device.index for device in find_pair(WINDOWS, audio)] == [14, 13]
    assert (audio.references, audio.error_inputs) == ([1], [2])


def test_two_asio_drivers_are_refused_with_the_cure():
    with pytest.raises(DeviceError, match=r"only one can be loaded.*WASAPI"):
        find_pair(WINDOWS, AudioTable(input_device="ASIO4ALL", output_device="USB ASIO"))


@pytest.mark.parametrize("listing", ["2 0 Scarlett (hw:1,0)", "0 2 Scarlett (hw:1,0)", "2 2 Other"])
def test_a_card_that_alsa_hides_is_said_to_be_perhaps_busy(choose, listing):
    with pytest.raises(DeviceError, match=r"busy.*fuser") as refusal:
        choose(listed(f"ALSA\n{listing}"), device="Scarlett")
    assert "channel numbers" not in str(refusal.value)


def test_init_saves_no_card_number(monkeypatch, tmp_path):
    audio = answered_init(monkeypatch, tmp_path / "rig.toml", linux(0, 1), 2)
    assert audio.device == "Scarlett 2i2 USB: Audio"


@pytest.mark.parametrize("name", ["Scarlett 2i2 USB: Audio (hw:1,0)", "USB: Audio (hw:1,0)"])
def test_a_name_saved_with_its_card_number_survives_a_reboot(name):
    source, sink = find_pair(linux(onboard=1, usb=0), AudioTable(device=name))
    assert source.name == sink.name == "Scarlett 2i2 USB: Audio (hw:0,0)"


def test_a_windows_name_survives_another_usb_socket():
    moved = listed("Windows WASAPI\n2 0 Line (2- UMC202HD)\n0 2 Speakers (2- UMC202HD)")
    audio = AudioTable(input_device="Line (UMC202HD)", output_device="Speakers (UMC202HD)")
    assert list(find_pair(moved, audio)) == moved


def test_twin_cards_are_told_apart_by_number_or_not_at_all():
    twins = listed("ALSA\n2 2 UMC: Audio (hw:1,0)\n2 2 UMC: Audio (hw:2,0)")
    assert find_pair(twins, AudioTable(device="UMC: Audio (hw:2,0)"))[0].index == 1
    with pytest.raises(DeviceError, match="Several input devices"):
        find_pair(twins, AudioTable(device="UMC: Audio (hw:3,0)"))


def test_a_bare_card_number_is_warned_of(choose):
    assert "after a reboot" in choose(linux(0, 1), device="hw:1,0").warnings[0]


@pytest.mark.parametrize(
    ("opt_out", "has_dll", "loaded"),
    [(False, True, "asio"), (False, False, "plain"), (True, True, "plain")],
)
def test_windows_loads_the_asio_build_and_gives_each_thread_com(
    monkeypatch, opt_out, has_dll, loaded
):
    modules, threads = {}, []

    def load(name):
        if "SD_ENABLE_ASIO" in os.environ and not has_dll:
            raise OSError("no such DLL")
        return modules.setdefault(name, "asio" if "SD_ENABLE_ASIO" in os.environ else "plain")

    ole32 = SimpleNamespace(CoInitialize=lambda _: threads.append(threading.current_thread()))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(ole32=ole32), raising=False)
    monkeypatch.setattr(portaudio, "sys", SimpleNamespace(platform="win32", modules=modules))
    monkeypatch.setattr(portaudio, "import_module", load)
    monkeypatch.setattr(portaudio, "_this_thread", threading.local())
    if opt_out:
        monkeypatch.setenv("ANCRT_NO_ASIO", "1")
    assert portaudio.load_portaudio() == portaudio.load_portaudio() == loaded
    other = threading.Thread(target=portaudio.load_portaudio)
    other.start()
    other.join()
    assert threads == [threading.current_thread(), other]


@pytest.mark.parametrize("platform", ["win32", "linux"])
def test_on_windows_a_stream_is_closed_by_the_thread_that_opened_it(monkeypatch, platform):
    closers = []
    stream = portaudio.DuplexStream.__new__(portaudio.DuplexStream)
    stream._stream = SimpleNamespace(close=lambda: closers.append(threading.current_thread()))
    monkeypatch.setattr(portaudio, "sys", SimpleNamespace(platform=platform))
    stream.close(5)
    assert (closers[0] is threading.current_thread()) == (platform == "win32")


@pytest.mark.parametrize(("typed", "keys"), [(b"\xe0", ""), (b"\xe0Q\x00Rf", "f"), (b" q", " q")])
def test_the_windows_console_never_waits_and_a_function_key_is_no_command(typed, keys):
    waiting = [bytes([byte]) for byte in typed]
    read = [read_console(lambda: bool(waiting), lambda: waiting.pop(0)) for _ in range(6)]
    assert "".join(read) == keys


def test_only_a_latency_that_is_not_stated_is_searched_for():
    assert latencies_to_try(AudioTable(device="card").latency, "ASIO") == list(LADDER)
    assert latencies_to_try("auto", "JACK Audio Connection Kit") == ["low"]
    assert [latencies_to_try(stated, "ALSA") for stated in ("low", 0.01)] == [["low"], [0.01]]


@pytest.mark.parametrize(
    ("times", "too_high"),
    [([1, 1.1, 1.2, 1.3], False), ([1, 20, 40, 60], False), ([1, 2, 9], True)],
)
def test_one_bad_moment_or_a_rare_xrun_is_borne(times, too_high):
    rate = XrunRate(0)
    assert any(rate.too_high(count, now) for count, now in enumerate(times, 1)) == too_high
