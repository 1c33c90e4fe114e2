import base64
import io
from html.parser import HTMLParser

import numpy as np
import pytest
import soundfile
from made_up_run import AWKWARD_NAME, RATE, TRIP, record, run_info

from ancrt.comparisons.assessment import assess
from ancrt.comparisons.comparison import Comparison, Row
from ancrt.errors import InputError
from ancrt.ui.report import traces
from ancrt.ui.report.write import write_report


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)

    def sounds(self):
        sources = [attributes["src"] for tag, attributes in self.elements if tag == "audio"]
        files = [io.BytesIO(base64.b64decode(source.partition(",")[2])) for source in sources]
        return [soundfile.read(file)[0] for file in files]


def test_a_run_is_scored_as_its_closed_form_says(tmp_path):
    result = assess(record(tmp_path, run_info(channels=2)))
    scores = result.scores
    assert [scores.attenuation_db, *result.microphone_db] == pytest.approx([20] * 3, abs=1e-4)
    assert scores.limit_db > 100
    assert scores.gap_db == pytest.approx(scores.limit_db - 20, abs=1e-4)
    assert scores.long_limit_db > 100
    assert scores.long_gap_db == pytest.approx(scores.long_limit_db - 20, abs=1e-4)
    assert (scores.limit_taps, scores.long_limit_taps) == (16, 1024)
    assert [scores.attenuation_dba, -scores.worst_rise_db] == pytest.approx([20, 20], abs=1e-4)
    assert scores.seconds_to_10_db == pytest.approx(1.1)
    assert scores.loudest_db == pytest.approx(0, abs=1e-6)
    assert np.mean(result.before) * RATE / 2 == pytest.approx(0.01, rel=0.15)


def test_a_report_is_self_contained_and_keeps_text_as_text(tmp_path):
    record(tmp_path, run_info("live", channels=2), measured_db=-19.5, failure="It <howled>.")
    path, *figures = write_report(tmp_path, formats=["pdf"])
    page = Page(path)
    for text in (AWKWARD_NAME, f"Guard: {TRIP.message}", "The run failed. It <howled>."):
        assert text in page.texts
    assert {"estimate, last quarter", "20.0 dB", "19.5 dB", "Microphones"} <= set(page.texts)
    assert not {"b", "i", "script", "link"} & {tag for tag, _ in page.elements}
    assert all(found.get("src", "data:").startswith("data:") for _, found in page.elements)
    assert {figure.stem for figure in figures} == {"anr", "spectra", "bands", "waveforms", "paths"}
    assert all(figure.read_bytes().startswith(b"%PDF") for figure in figures)
    before, after = (sound[-RATE:] for sound in page.sounds())
    assert np.std(after) / np.std(before) == pytest.approx(0.1, rel=0.01)


def test_a_comparison_survives_divergence_and_names_that_look_like_maths(tmp_path):
    rows = []
    for folder, variant, gain in (("1", r"fxlms bank=$\oops$<b>", 0.1), ("2", "fxlms", np.inf)):
        with np.errstate(all="ignore"):
            scores = assess(record(tmp_path / folder, run_info(), gain)).scores
        rest = {"microseconds_per_sample": 1.0, "guard_trips": 0, "failure": None}
        rows.append(Row(noise=AWKWARD_NAME, variant=variant, folder=folder, **rest, **vars(scores)))
    Comparison(tmp_path, "duct", RATE, rows).save()
    page = Page(write_report(tmp_path)[0])
    assert {AWKWARD_NAME, rows[0].variant} <= set(page.texts)
    assert len(page.sounds()) == 3
    assert rows[1].attenuation_db < -100


def test_a_run_that_never_controlled_still_has_a_report(tmp_path):
    record(tmp_path, run_info(seconds=0), failure="The speaker was not heard.")
    page = Page(write_report(tmp_path)[0])
    assert {"No control was recorded.", "Paths"} <= set(page.texts)


def test_a_long_run_is_cut_down_without_losing_its_peaks(tmp_path):
    run = record(tmp_path, run_info(seconds=150))
    _, low, high = traces.envelope(run, "residual")
    residual = run.read("residual")
    assert (low.min(), high.max()) == (residual.min(), residual.max())
    assert len(high) <= traces.POINTS
    assert len(traces.anr_curve(run).times) <= traces.POINTS


def test_a_diverged_run_does_not_silence_the_other_players():
    noise = np.random.default_rng(0).uniform(-1, 1, 800)
    files = traces.at_one_gain([noise, 1e9 * noise], 8000)
    before, after = (np.abs(soundfile.read(io.BytesIO(file))[0]).max() for file in files)
    assert (before, after) == pytest.approx((0.09, 0.9), abs=1e-3)


def test_a_report_does_not_replace_another_kind_of_file(tmp_path):
    with pytest.raises(InputError, match=r"does not end in \.html"):
        write_report(tmp_path, tmp_path / "residual.wav")
