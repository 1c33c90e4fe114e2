import subprocess
import sys

import pytest

from ancrt.controllers.settings import make_settings
from ancrt.errors import DeviceError, InputError
from ancrt.live.devices import Device, drift_warning, find_device
from ancrt.live.live_run import run_live
from ancrt.live.virtual.device import long_duct
from ancrt.paths.model import PathModel
from ancrt.profiles.profile import load_profile
from ancrt.readers.saved import save_model
from ancrt.readers.sound import open_sound

DEVICES = [
    Device(0, "Speakers", "ALSA", 0, 2, 48000),
    Device(1, "Scarlett 2i2", "ALSA", 2, 2, 48000),
    Device(2, "Scarlett 2i2 (loopback)", "ALSA", 2, 2, 48000),
    Device(3, "system", "ALSA", 2, 2, 48000),
    Device(4, "system", "JACK Audio Connection Kit", 2, 2, 48000),
    Device(5, "UMC", "Windows WASAPI", 2, 0, 48000),
    Device(6, "UMC", "Windows WASAPI", 0, 2, 48000),
]


@pytest.mark.parametrize("devices", [DEVICES, DEVICES[::-1]])
@pytest.mark.parametrize(
    ("name", "host_api", "direction", "index"),
    [
        ("scarlett 2i2", None, "input", 1),
        ("Scarlett\xa02i2\xa0", "ALSA\xa0", "input", 1),
        ("loop", None, "input", 2),
        ("system", "jack", "output", 4),
        ("UMC", None, "input", 5),
        ("UMC", None, "output", 6),
    ],
)
def test_a_device_is_found_by_name_in_any_order(devices, name, host_api, direction, index):
    assert find_device(devices, name, host_api, direction).index == index


@pytest.mark.parametrize(
    ("name", "host_api", "message"),
    [
        ("Scarlett", None, r'Several output devices match .*"Scarlett 2i2 \(loopback\)"'),
        ("system", None, "audio.host_api"),
        ("Babyface", None, 'No output device is named "Babyface".*"Speakers"'),
        ("Scarlett 2i2", "JACK", 'on a host API named "JACK"'),
        ("1", None, "No output device"),
    ],
)
def test_there_is_no_guess_and_no_fallback(name, host_api, message):
    with pytest.raises(DeviceError, match=message):
        find_device(DEVICES, name, host_api, "output")


def test_two_devices_are_warned_of_drift():
    assert "drift" in drift_warning(DEVICES[1], DEVICES[0])
    assert drift_warning(DEVICES[5], DEVICES[6]) is None


def test_the_real_device_is_listed_and_its_refusals_say_what_it_offers(bench):
    bench.serve(long_duct(16000))
    listing = bench.start("devices")
    assert bench.finish(listing) == 0
    assert any(line.split()[:3] == ["2", "2", "16000"] for line in listing.output.splitlines())
    for old, new, words in [
        ("sample_rate = 16000", "sample_rate = 48000", ["input at 48000 Hz", "offers 16000 Hz"]),
        ("outputs = [1]", "outputs = [5]", ["output channel 5", "has 2 output"]),
        ('"duct"', '"gone"', ['No input device is named "gone"']),
    ]:
        program = bench.run(profile=bench.short_profile().replace(old, new))
        assert bench.finish(program) == 4
        assert all(word in program.output for word in [*words, '"duct"']), program.output
        assert not program.out.exists()


@pytest.mark.parametrize(
    ("arguments", "status"),
    [(["devices"], 4), (["run", "--profile", "virtual"], 4), (["run", "--help"], 0)],
)
def test_without_portaudio_a_live_command_names_the_package(arguments, status, tmp_path):
    hidden = (
        "import ctypes.util as util; find = util.find_library\n"
        "util.find_library = lambda name: None if 'portaudio' in name else find(name)\n"
        "from ancrt.cli.main import main; main()"
    )
    command = [sys.executable, "-c", hidden, *arguments]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == status
    assert ("libportaudio2" in result.stderr) == bool(status)
    assert "Traceback" not in result.stderr


def test_a_broken_alsa_configuration_gets_one_message(bench):
    (broken := bench.folder / "alsa.conf").write_text("pcm.card { type")
    bench.environment["ALSA_CONFIG_PATH"] = str(broken)
    program = bench.start("devices")
    assert bench.finish(program) == 4
    assert "PortAudio cannot start" in program.output


@pytest.mark.parametrize(
    ("profile", "options", "message"),
    [
        ("paper-duct", {}, r"no \[audio\] table"),
        ("usb-3m", {"play": open_sound("pink")}, "Add primary_output = 2"),
        ("usb-3m", {"duration": 0}, "--duration 0"),
        ("usb-3m", {"duration": float("nan")}, "--duration nan"),
        ("usb-3m", {"model": "model.npz"}, "model is for 8000 Hz"),
    ],
)
def test_misuse_is_refused_before_any_device_is_sought(
    profile, options, message, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    save_model("model.npz", PathModel(8000, long_duct(8000).secondary))
    with pytest.raises(InputError, match=message):
        run_live(load_profile(profile), make_settings(), tmp_path, **options)
