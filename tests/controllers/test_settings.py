import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ancrt.comparisons.sweeps import plan_variants
from ancrt.controllers.catalogue import CONTROLLERS
from ancrt.controllers.presets import PRESETS
from ancrt.controllers.settings import ControlSettings, make_settings
from ancrt.errors import InputError


def test_paper_tuning_has_the_papers_defaults():
    settings = make_settings(tuning="paper")
    assert (settings.taps, settings.segment, settings.rank) == (500, 25, 5)
    assert (settings.subbands, settings.interval, settings.start) == (4, 4, "method-1")
    assert (settings.step, settings.full_step, settings.iota) == (0.04, 0.002, 0.0007)
    assert (settings.p, settings.beta, settings.switch_db) == (1.2, 1.1, None)
    assert not settings.warnings()


def test_auto_tuning_leaves_values_to_the_controller():
    assert make_settings().resolved() == {"controller": "tnkp-fxfonspn", "tuning": "auto"}


@given(st.integers(1, 16384), st.sampled_from(["auto", "paper"]))
def test_any_number_of_taps_works_alone(taps, tuning):
    _, segment, rank = make_settings(None, tuning, {"taps": str(taps)}).layout(500, 5)
    assert taps % segment == 0
    assert 1 <= rank <= taps // segment


def test_a_preset_gives_way_to_other_settings():
    settings = make_settings("TNKP-FxFoNSPN", None, {"preset": "gunshots", "step": "5"})
    assert (settings.tuning, settings.step, settings.full_step) == ("paper", 5, 0.008)


@pytest.mark.parametrize("preset", PRESETS)
def test_saved_settings_read_back_the_same(preset):
    for name in set(CONTROLLERS) - {"fxnewton"}:
        settings = make_settings(name, None, {"preset": preset})
        saved = json.loads(json.dumps(settings.resolved()))
        assert make_settings(values=saved).given() == settings.given()


@pytest.mark.parametrize(
    ("controller", "tuning", "values", "message"),
    [
        (None, "paper", {"beta": 1.3}, "outside (0.2, 1.2]"),
        (None, "paper", {"beta": 0.2}, "outside (0.2, 1.2]"),
        (None, "auto", {"iota": 0.1}, "iota has no effect with auto tuning"),
        ("fxnewton", None, {"rank": 2}, "rank has no effect on fxnewton"),
        ("nkp-fxnspn", "paper", {"beta": 0.8}, "beta has no effect on nkp-fxnspn"),
        (None, "auto", {"preset": "gunshots"}, "replaces auto tuning"),
        (None, None, {"preset": "substation"}, "gives no step"),
        ("fxaplehs", None, {}, "is a reconstruction"),
    ],
)
def test_doubtful_settings_get_one_warning(controller, tuning, values, message):
    (warning,) = make_settings(controller, tuning, values).warnings()
    assert message in warning


@pytest.mark.parametrize(
    ("controller", "tuning", "values", "message"),
    [
        ("fxlsm", None, {}, "Did you mean fxlms"),
        (None, "manual", {}, "no tuning called 'manual'"),
        ("fxnewton", "paper", {}, "has no paper tuning"),
        (None, None, {"weighting": "C"}, "must be A or flat"),
        (None, None, {"stpe": 1}, "Did you mean step"),
        (None, None, {"preset": "gunshot"}, "Did you mean gunshots"),
        (None, None, {"step": "nan"}, "step must be a number above 0, but it is 'nan'"),
        (None, None, {"taps": 10**9}, "from 1 to 16384"),
        ("fxaplehs", None, {"order": 65}, "order must be a whole number from 1 to 64"),
        (None, None, {"taps": True}, "whole number"),
        (None, None, {"start": "random"}, "method-1, method-2 or staggered"),
        (None, None, {"taps": 512, "segment": 25}, "Use segment=32"),
        (None, "paper", {"segment": 30}, r"segment \(30\) must divide taps \(500\)"),
        (None, "paper", {"rank": 21}, "at most 20"),
    ],
)
def test_bad_settings_are_named(controller, tuning, values, message):
    with pytest.raises(InputError, match=message):
        make_settings(controller, tuning, values)


@given(
    st.dictionaries(st.sampled_from(list(ControlSettings.model_fields)), st.text() | st.floats())
)
def test_no_value_gives_anything_but_settings_or_a_message(values):
    try:
        settings = make_settings(None, "paper", values)
    except InputError as error:
        message = str(error)
    else:
        message = json.dumps(settings.resolved(), allow_nan=False)
    assert any(word in message for word in [*values, "controller"])


def test_a_bank_file_sets_the_subbands(tmp_path):
    np.save(tmp_path / "bank.npy", bank := np.arange(12.0).reshape(6, 2))
    settings = make_settings(None, "paper", {"analysis_bank": str(tmp_path / "bank.npy")})
    assert settings.subbands == 2
    np.testing.assert_array_equal(settings.bank(), bank)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "is not a file"),
        (np.array([{}], object), "not a whole .npy array"),
        (np.ones((4, 33)), "looks transposed"),
        (np.ones((33, 4), complex), "holds complex128"),
        (np.full((33, 4), np.nan), "holds NaN"),
        (np.ones((5000, 4)), "past the limit"),
        (np.ones((33, 2)), "has 2 columns, but subbands is 4"),
    ],
)
def test_a_bad_bank_file_is_named(tmp_path, content, message):
    if content is not None:
        np.save(tmp_path / "bank.npy", content)
    with pytest.raises(InputError, match=f"bank.npy.*{message}"):
        make_settings(None, "paper", {"analysis_bank": tmp_path / "bank.npy", "subbands": 4})


def test_a_comparison_labels_a_reconstruction():
    planned = plan_variants(["fxlms,fxaplehs"], [], [], {})
    assert list(planned) == ["fxlms", "fxaplehs (reconstruction)"]
