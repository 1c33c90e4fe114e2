import io
import re

import pytest

from ancrt.cli.init import command as init
from ancrt.errors import DeviceError, InputError
from ancrt.live import devices
from ancrt.profiles.profile import load_profile


@pytest.fixture
def file(tmp_path):
    return tmp_path / "rig.toml"


def test_flags_make_a_profile_that_loads(file):
    name = '<b>"a"\\\x1b\x7f é🎧'
    init(file, device=name, sample_rate=8000, error_inputs="2,3", controller="fxnewton")
    profile = load_profile(file)
    assert (profile.rig().device, profile.rig().error_inputs) == (name, [2, 3])
    assert (profile.control.rate, profile.control.controller) == (8000, "fxnewton")


def test_every_commented_key_can_be_switched_on(file):
    init(file, device="USB")
    file.write_text(re.sub(r"^# (?=\w+ = )", "", file.read_text(), flags=re.MULTILINE))
    assert load_profile(file).control.settings == {"hybrid": True, "taps": 500}


def test_a_file_is_replaced_only_when_asked_and_only_by_a_good_one(file):
    file.write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        init(file, device="USB")
    with pytest.raises(InputError, match="both reference_input"):
        init(file, device="USB", error_inputs="1", overwrite=True)
    assert file.read_text() == "mine"
    init(file, device="USB", overwrite=True)
    assert load_profile(file).rig().device == "USB"


def test_asking_lists_usable_devices_and_repeats_a_bad_answer(file, monkeypatch, capsys):
    found = [
        devices.Device(0, "HDMI", "ALSA", 0, 2, 48000),
        devices.Device(1, "USB", "ALSA", 4, 2, 44100),
    ]
    monkeypatch.setattr(devices, "list_devices", lambda: found)
    monkeypatch.setattr("sys.stdin", io.StringIO("\n2\n1\n\nleft\n2\n\n1 2\n"))
    init(file)
    audio = load_profile(file).rig()
    assert (audio.device, audio.host_api, audio.sample_rate) == ("USB", "ALSA", 44100)
    assert (audio.reference_input, audio.error_inputs, audio.speaker_outputs) == (2, [1], [1, 2])
    assert "HDMI" not in capsys.readouterr().out


def test_with_no_portaudio_and_no_answers_it_names_the_flag(file, monkeypatch):
    def absent():
        raise DeviceError("PortAudio cannot be loaded.")

    monkeypatch.setattr(devices, "list_devices", absent)
    monkeypatch.setattr("sys.stdin", io.StringIO(""))
    with pytest.raises(InputError, match="--device NAME"):
        init(file)
    assert not file.exists()
