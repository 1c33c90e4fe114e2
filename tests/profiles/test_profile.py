import pytest

from ancrt.errors import InputError
from ancrt.profiles.profile import load_profile, profile_names
from ancrt.readers.responses import read_paths
from ancrt.sim.load_duct import load_duct

SHORT = """format = 1

[audio]
device = "Café"
sample_rate = 48000
reference_input = 1
error_inputs = [2]
speaker_outputs = [1]

[control]
rate = 16000
controller = "tnkp-fxfonspn"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_short_profile_loads_however_windows_saved_it(save, encoding):
    profile = load_profile(save.text("rig.toml", SHORT.replace("\n", "\r\n"), encoding))
    assert (profile.name, profile.rig().input_name, profile.rig().output_name) == (
        "rig",
        "Café",
        "Café",
    )
    assert (profile.control.rate, profile.safety.limit, profile.duct) == (16000, 1.0, None)


def test_no_break_spaces_read_as_spaces_but_stay_in_a_name(save):
    text = SHORT.replace(" ", "\xa0").replace("\n", "\u202f\n").replace("Café", "a\xa0b")
    profile = load_profile(save.text("rig.toml", text))
    assert (profile.rig().device, profile.rig().sample_rate) == ("a\xa0b", 48000)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Стенд 2", "cp1251"),
        ("Я", "cp1251"),
        ("风道", "gbk"),
        ("ダクト", "cp932"),
        ("덕트", "cp949"),
    ],
)
def test_a_name_in_another_code_page_is_not_garbled_in_silence(save, name, encoding):
    text = f'name = "{name}"\n' + SHORT.replace("Café", "USB")
    with pytest.warns(UserWarning, match="makes name .* save the file as UTF-8"):
        load_profile(save.text("rig.toml", text, encoding))
    assert load_profile(save.text("rig.toml", text, "utf-8")).name == name


def test_a_code_page_that_breaks_the_syntax_is_named(save):
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        load_profile(save.text("rig.toml", 'name = "表"', "cp932"))  # it ends in a backslash


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["Größe – Prüfstand", "Salle à 20 °C", "Estação"])
def test_western_names_and_foreign_comments_need_no_warning(save, name):
    assert load_profile(save.text("rig.toml", f'name = "{name}"', "cp1252")).name == name
    assert load_profile(save.text("rig.toml", "# Стенд\nformat = 1", "cp1251")).name == "rig"


def test_the_control_rate_follows_a_slow_device(save):
    profile = load_profile(save.text("rig.toml", '[audio]\ndevice = "a"\nsample_rate = 8000'))
    assert profile.control.rate == 8000


def test_every_shipped_profile_loads_with_its_paths():
    assert len(profile_names()) >= 3
    for name in profile_names():
        assert load_duct(name).secondary.any()


def test_paths_are_found_beside_the_profile(save, taps):
    save.mat("duct.mat", p=taps, s=-taps)
    text = '[duct]\nprimary = "duct.mat:p"\nsecondary = "duct.mat:s"\nrate = 8000'
    profile = load_profile(save.text("duct.toml", text))
    assert read_paths(profile.duct.secondary, "secondary", 8000).taps.min() == -0.75
    with pytest.raises(InputError, match=r"no \[audio\] table"):
        profile.rig()


def test_an_unknown_name_lists_the_known():
    with pytest.raises(InputError, match=r"Did you mean virtual\? .* paper-duct"):
        load_profile("virtal")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "sample_rate",
            "sampel_rate",
            "audio.sampel_rate is not a known key. Did you mean sample_rate",
        ),
        ("[control]", "[contrl]", "Did you mean control"),
        ("[control]", "", r"audio.rate .* Move it under \[control\]"),
        ("rate = 16000", "taps = 500", r"Move it under \[control.settings\]"),
        ("rate = 16000", "zzz = 1", "The keys there are: rate, controller"),
        ("[control]", "[identification]\nlevel = 1\n[control]", "Did you mean level_db"),
        ("rate = 16000", "settings = {tapz = 5}", r"in \[control\].*tapz.*taps"),
        ("tnkp-fxfonspn", "fxnewtn", "fxnewtn.*fxnewton"),
        ("format = 1", "format = 2\nnew_key = 1", "has format 2.*Upgrade"),
        ("48000", '"48000"', 'audio.sample_rate is "48000", but must be a whole number'),
        ("format = 1", 'format = "1"', 'format is "1". Write the number without quotes'),
        ("[1]", '[1]\nlatency = "0.005"', "latency is .* Write the number without quotes"),
        ("[2]", '["2"]', 'error_inputs holds "2", but must be a whole number, without quotes'),
        ("48000", "48\xa0000", "no spaces in them"),
        ("48000", "48", "sample_rate is 48, but must be greater than or equal to 1000"),
        ("48000", "8000", "control.rate = 16000 is above audio.sample_rate"),
        ("[2]", "2", "error_inputs is 2, but must be a list"),
        ("[2]", "[]", "at least one channel"),
        ("[2]", "[0]", "error_inputs holds 0.*count from 1"),
        ("[2]", "[2, 2]", "names a channel twice"),
        ("[2]", "[1]", "both reference_input and in error_inputs"),
        ("[1]", "[1]\nprimary_output = 1", "both primary_output and in speaker_outputs"),
        ("[1]", "[1]\nlatency = 5", 'audio.latency is 5, but must be "low", "high" or seconds'),
        ('device = "Café"', "", "needs device"),
        ('"Café"', "3", "audio.device is 3, but must be text"),
        ('"Café"', "USB", "line 4.*Put text in quotes"),
        ('"Café"', "“USB”", "straight quotes"),
        ('"Café"', r'"C:\Users"', "Windows path"),
        ("[control]", "[safety]\nlimit = 0,5\n[control]", "decimal point"),
        ("[control]", "[safety]\nlimit = nan\n[control]", "safety.limit is NaN"),
        ("[control]", '[duct]\nprimary = "p.wav"\n[control]', "duct.secondary is missing"),
    ],
)
def test_a_fault_is_named_with_its_cure(save, old, new, message):
    with pytest.raises(InputError, match=f"rig.toml.*{message}"):
        load_profile(save.text("rig.toml", SHORT.replace(old, new)))
