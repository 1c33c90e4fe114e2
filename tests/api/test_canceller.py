"""The canceller in a loop of the test's own, which is plain numpy."""

import gc
import threading

import numpy as np
import pytest
from closed_loop import band, fall_db
from hypothesis import given, settings
from hypothesis import strategies as st

import ancrt
from ancrt.engine.supervisor import Supervisor

RATE, BLOCK = 4000, 16
NOISE = 0.4 * band(20, 60, 900, rate=RATE)
COUNT = len(NOISE)


class Loop:
    """A duct of delays with feedback. The block is its latency."""

    def __init__(self, canceller, gains=((0.5,),), reverse_at=COUNT, stop=COUNT):
        gains = np.array(gains)
        drive = np.zeros((COUNT + 99, gains.shape[1]))  # sample k of it is played at k - 99
        self.before = 0.8 * np.outer(np.roll(NOISE, 40), np.ones(len(gains)))[:stop]
        self.references, self.errors = np.zeros((stop, 1)), self.before.copy()
        for start in range(0, stop, BLOCK):
            now, sign = np.arange(start, start + BLOCK), -1 if start >= reverse_at else 1
            self.references[now, 0] = NOISE[now] + sign * 0.2 * drive[now + 99 - 40].sum(axis=1)
            self.errors[now] += sign * drive[now + 99 - BLOCK] @ gains.T
            drive[now + 99] = canceller.process(self.references[now], self.errors[now])
        self.drive = drive[99 : 99 + stop]

    @property
    def removed_db(self):
        return fall_db(self.before[-RATE:], self.errors[-RATE:])


@pytest.fixture(scope="module")
def recorded():
    return Loop(ancrt.Canceller(RATE), stop=10 * RATE)


@pytest.mark.parametrize("controller", [None, "fxnewton", ancrt.controller("fxnewton", taps=64)])
def test_it_identifies_in_the_noise_cancels_and_says_nothing(
    controller, tmp_path, monkeypatch, capfd
):
    monkeypatch.chdir(tmp_path)
    canceller = ancrt.Canceller(RATE, controller=controller)
    assert (canceller.stage, canceller.anr_db, canceller.weights) == ("identifying", None, None)
    assert Loop(canceller).removed_db > 25
    assert (canceller.stage, canceller.failure) == ("controlling", None)
    assert canceller.anr_db < -20
    assert np.argmax(np.abs(canceller.model.secondary)) == BLOCK
    assert np.argmax(np.abs(canceller.weights)) == 40 - BLOCK
    assert canceller.events[0].kind == "identified"
    assert canceller.close() is None
    assert (*capfd.readouterr(), list(tmp_path.iterdir())) == ("", "", [])


def test_two_speakers_and_two_microphones():
    canceller = ancrt.Canceller(RATE, microphones=2, speakers=2, controller="fxnewton")
    assert Loop(canceller, gains=((0.5, 0.1), (-0.2, 0.6))).removed_db > 20


@settings(max_examples=4)
@given(st.lists(st.integers(0, 10 * RATE), max_size=40))
def test_the_output_does_not_depend_on_the_blocks(recorded, cuts):
    canceller, edges = ancrt.Canceller(RATE), sorted(cuts)
    pieces = zip(
        np.split(recorded.references, edges), np.split(recorded.errors, edges), strict=True
    )
    assert recorded.removed_db > 15
    np.testing.assert_array_equal(
        np.concatenate([canceller.process(*piece) for piece in pieces]), recorded.drive
    )


def test_reversed_wires_are_caught_and_recovered_from():
    canceller = ancrt.Canceller(RATE)
    loop = Loop(canceller, reverse_at=8 * RATE)
    assert any(event.guard for event in canceller.events)
    assert loop.removed_db > 15


def test_the_limit_holds():
    assert 0.04 < np.abs(Loop(ancrt.Canceller(RATE, limit=0.06)).drive).max() <= 0.06


@pytest.mark.parametrize("level", [1.0, np.nan, np.int16(-32768)])
def test_an_input_at_full_scale_is_a_failure_that_silences_and_does_not_raise(level):
    canceller = ancrt.Canceller(RATE)
    assert not canceller.process(NOISE, np.full(COUNT, level)).any()
    assert "error microphone 1 is clipping" in canceller.failure
    assert canceller.stage == "stopped"


@pytest.mark.parametrize("threaded", [False, True])
def test_an_internal_error_silences_too_and_its_traceback_is_kept(monkeypatch, caplog, threaded):
    canceller = ancrt.Canceller(RATE, threaded=threaded)
    monkeypatch.setattr(Supervisor, "poll", lambda self: 1 / 0)
    assert not canceller.process(NOISE, NOISE)[-RATE:].any()
    assert "ZeroDivisionError" in canceller.failure
    assert "Traceback" in caplog.text
    assert "1 / 0" in caplog.text


def test_with_a_thread_the_caller_goes_on_while_the_slow_work_is_stuck(monkeypatch):
    canceller, free, threads = ancrt.Canceller(RATE, threaded=True), threading.Event(), []
    poll = Supervisor.poll
    monkeypatch.setattr(
        Supervisor,
        "poll",
        lambda self: threads.append(threading.current_thread()) or (free.wait() and poll(self)),
    )
    assert canceller.process(NOISE[: 5 * RATE], NOISE[: 5 * RATE]).shape == (5 * RATE, 1)
    while not threads:
        free.wait(0.01)
    free.set()
    assert threads[0] is not threading.current_thread()
    del canceller
    gc.collect()
    assert not threads[0].is_alive()


def test_with_a_thread_it_cancels_and_records(tmp_path, monkeypatch):
    monkeypatch.setattr("ancrt.api.canceller.MOST_POLLS_BEHIND", 1)  # this loop outruns real time
    with ancrt.Canceller(RATE, threaded=True, out=tmp_path) as canceller:
        loop = Loop(canceller)
    run = canceller.close()
    assert loop.removed_db > 25
    assert run.anr_db < -20
    np.testing.assert_allclose(run.read("speaker"), loop.drive[-run.samples :], atol=1e-6)
    assert ancrt.open_run(tmp_path).model.feedback is not None
    assert not canceller.process(NOISE, NOISE).any()


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda: ancrt.Canceller(16), "rate is 16. Give a whole number from 1000"),
        (lambda: ancrt.Canceller("16000"), "rate is '16000'"),
        (lambda: ancrt.Canceller(RATE, speakers=0), "speakers is 0"),
        (lambda: ancrt.Canceller(RATE, microphones=1.5), "microphones is 1.5"),
        (lambda: ancrt.Canceller(RATE, references=-1), "references is -1"),
        (lambda: ancrt.Canceller(RATE, limit=2), "limit is 2"),
        (lambda: ancrt.Canceller(RATE, controller="newton"), "Did you mean fxnewton"),
        (lambda: ancrt.Canceller(RATE).process(NOISE[None], NOISE), r"as \(samples, 1\)"),
        (lambda: ancrt.Canceller(RATE).process(NOISE[:5], NOISE[:6]), "5 samples and errors has 6"),
        (lambda: ancrt.Canceller(RATE).process(None, NOISE), "real numbers"),
    ],
)
def test_misuse_gets_a_message(misuse, message):
    with pytest.raises(ancrt.InputError, match=message):
        misuse()
