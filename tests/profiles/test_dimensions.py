import pytest

from ancrt.errors import InputError
from ancrt.profiles.profile import load_profile

DUCT = """[duct]
length = 3
width = 0.2
reference = 0.3
speakers = [2.4]
microphones = [2.8]

[[duct.changes]]
start = 0.3
seconds = 4
temperature = 10

[[duct.changes]]
start = 0.1
seconds = 0.2
temperature = 35
flow = 5
"""


def test_changes_follow_one_another_in_time_whatever_their_order_in_the_file(save):
    duct = load_profile(save.text("duct.toml", DUCT)).duct
    assert duct.knots("temperature") == ([0, 0.1, 0.3, 0.3, 4.3], [20, 20, 35, 35, 10])
    assert duct.knots("flow") == ([0, 0.1, 0.3], [0, 0, 5])
    assert duct.knots("fan_speed") == ([0], [1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("length", "lenght", "duct.lenght is not a known key. Did you mean length"),
        ("width = 0.2", "", "has no width"),
        ("width = 0.2", "width = 20", "duct.width is 20, but must be less than or equal to 3"),
        ("[2.4]", "[240]", "speakers has 240 m, past the duct's length of 3 m"),
        ("[2.4]", "2.4", "duct.speakers is 2.4, but must be a list"),
        ("[2.4]", "[]", "speakers is empty"),
        ("[2.8]", "[0.2]", "not past the reference at 0.3 m"),
        ("[duct]", '[duct]\nprimary = "p.wav"', "has primary, .* and length, .* Keep one kind"),
        ("[duct]", "[duct]\ntemperature = 500", "duct.temperature is 500, .* from -40 to 400"),
        ("[duct]", "[duct]\nlining = 0\nsource_reflection = 1\noutlet_reflection = -1", "for ever"),
        ("[duct]", "[duct]\nwander = {flow = -1}", "duct.wander.flow is -1, .* from 0 to 100"),
        ("[duct]", "[duct]\nwander = {flw = 1}", "Did you mean flow"),
        ("flow = 5", "damper = 0.5", "no damper_position"),
        ("flow = 5", "fan_sped = 1", "duct.changes.fan_sped .* Did you mean fan_speed"),
        ("flow = 5", "lining = 5", r"Move it under \[duct\]"),
        ("flow = 5", "flow = nan", "duct.changes.flow is NaN"),
        ("temperature = 10", "", "the change at 0.3 s changes nothing"),
        ("seconds = 0.2", "", "duct.changes.seconds is missing"),
        ("seconds = 0.2", "seconds = 0", "seconds is 0, but must be greater than or equal to 0.1"),
        ("seconds = 0.2", "seconds = 2", "starts at 0.3 s, while another lasts until 2.1 s"),
        (DUCT[DUCT.index("[[") :], "[duct.changes]\nflow = 1", r"\[\[duct.changes\]\]"),
        (DUCT, "duct = 3", "duct is 3, but must be a table"),
    ],
)
def test_a_fault_is_named_with_its_cure(save, old, new, message):
    with pytest.raises(InputError, match=f"duct.toml.*{message}"):
        load_profile(save.text("duct.toml", DUCT.replace(old, new)))
