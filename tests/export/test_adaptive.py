"""`anc_adaptive.h`, compiled, in ducts that differ from the run's."""

import numpy as np
import pytest
from board_bench import CONTROLLING, MUTED, PROBING, RATE, CompiledBoard, pipe, roar

import ancrt
from ancrt.exports.board_rules import RULES
from ancrt.exports.exporter import export_adaptive


@pytest.fixture(scope="module")
def folder(pipe_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    export_adaptive(pipe_run, folder)
    return folder


@pytest.fixture(scope="module")
def compiled(folder):
    return CompiledBoard(folder, "ADAPTIVE")


@pytest.fixture
def board(compiled):
    return compiled.reset()


@pytest.fixture
def working(board):
    assert board.play(roar(6)).quieter_db() > 15
    return board


def warmed(board):
    """By 16 °C in 32 s."""
    board.play(roar(4))
    for degree in range(21, 37):
        last = board.play(roar(2, degree), pipe(temperature=degree))
    return last.quieter_db()


def changes(stages):
    return [int(stage) for stage in stages[np.r_[True, np.diff(stages) != 0]]]


def test_it_listens_probes_and_then_controls_without_a_break(board):
    stretch = board.play(roar(20))
    assert changes(stretch.stages) == [0, 1, 2, 3]
    assert not stretch.played[: RATE // 2].any()
    assert stretch.quieter_db(5) > 20
    assert stretch.loudest_db() < 6  # the probe is hardly louder than the noise


def test_the_default_rule_follows_warming_air_best(pipe_run, folder, tmp_path):
    found = {"no learning": warmed(CompiledBoard(folder, "ADAPTIVE", "-DANC_STEP=0"))}
    for rule in RULES:
        export_adaptive(pipe_run, tmp_path / rule, rule=rule)
        found[rule] = warmed(CompiledBoard(tmp_path / rule, "ADAPTIVE"))
    print({rule: round(float(level), 1) for rule, level in found.items()})
    assert max(found, key=found.get) == RULES[0]
    assert found[RULES[0]] > max(15, found["no learning"] + 5)


@pytest.mark.parametrize(
    ("latency", "gain", "reference_gain"), [(8, 1, 1), (11, 0.4, 1), (4, -2, 0.5), (9, 1, -3)]
)
def test_the_probe_finds_the_boards_delay_and_gains(board, latency, gain, reference_gain):
    stretch = board.play(roar(6), pipe(latency=latency), gain, reference_gain)
    gains, delays = board.corrections()
    np.testing.assert_allclose(gains[:, 0], [gain * reference_gain, gain], rtol=0.1)
    np.testing.assert_allclose(delays, latency - 8, atol=0.15)
    assert changes(stretch.stages) == [0, 1, 2, 3]
    assert stretch.quieter_db() > 15


def test_without_the_probe_another_board_gets_nothing(folder):
    board = CompiledBoard(folder, "ADAPTIVE", "-DANC_PROBE_SECONDS=0")
    same = board.play(roar(2))
    assert (PROBING in same.stages, same.quieter_db() > 12) == (False, True)
    assert board.reset().play(roar(6), pipe(latency=4), -2).quieter_db() < 3


@pytest.mark.parametrize(("gain", "latency"), [(-1, 8), (3, 8), (1, 12)])
def test_after_a_sudden_change_it_mutes_measures_again_and_comes_back(working, gain, latency):
    stretch = working.play(roar(14, 2), pipe(latency=latency), gain)
    assert np.argmax(stretch.stages == MUTED) < 0.2 * RATE
    assert stretch.loudest_db() < 9
    assert PROBING in stretch.stages
    assert stretch.quieter_db() > 15


def test_a_speaker_that_is_not_heard_is_tried_ever_more_rarely(board):
    stretch = board.play(roar(40), gain=0)
    starts = np.flatnonzero(np.diff(stretch.stages) == PROBING - MUTED)
    assert CONTROLLING not in stretch.stages
    assert board.code.faults() >= len(starts) - 1 >= 3
    assert np.all(np.diff(starts, 2)[1:] > RATE)


def test_a_slammed_door_costs_a_moment_and_no_probe(working):
    slam = 30 * roar(5, 3) * np.exp(-np.arange(5 * RATE) / (0.05 * RATE))
    stretch = working.play(roar(5, 2), stray=slam)
    assert PROBING not in stretch.stages
    assert stretch.quieter_db(2) > 15


def test_the_trim_makes_up_for_a_speaker_that_weakens(board, folder, tmp_path):
    def weakened(board):
        board.play(roar(6))
        for step, gain in enumerate(np.linspace(1, 0.6, 12)):
            board.play(roar(1, step + 2), gain=gain)
        return board.play(roar(5, 20), gain=0.6).quieter_db()

    text = (folder / "anc_adaptive.h").read_text()
    (tmp_path / "anc_adaptive.h").write_text(text.replace("MOST_TRIM 2.0f", "MOST_TRIM 1.0f"))
    assert weakened(board) > max(15, weakened(CompiledBoard(tmp_path, "ADAPTIVE")) + 2)


def test_it_keeps_its_filter_while_the_noise_is_off(working):
    working.play(1e-3 * roar(40, 2), stray=0.01 * roar(40, 3))
    assert working.play(roar(1.5, 4)).quieter_db(0.3) > 15


def test_an_offset_and_samples_that_are_not_numbers_do_no_harm(working):
    duct, noise = pipe(), roar(8, 2)
    stray = np.full(len(noise), 0.05)
    stray[[100, 200, 300]] = np.nan, np.inf, 1e30
    stretch = working.play(noise, duct, stray=stray)
    assert np.abs(stretch.played).max() < 0.5
    assert stretch.after[-RATE:].var() < 0.03 * stretch.before[-RATE:].var()


def test_the_speaker_never_passes_its_limit(folder):
    board = CompiledBoard(folder, "ADAPTIVE", "-DANC_LIMIT=0.05")
    stretch = board.play(roar(10))
    assert np.abs(stretch.played).max() == np.float32(0.05)
    assert stretch.quieter_db(4) > 1


def test_two_speakers_are_probed_apart(tmp_path):
    taps = np.eye(48)
    secondary = np.array([[taps[4], 0.3 * taps[6]], [0.2 * taps[7], taps[5]]])
    duct = ancrt.Duct("two", RATE, taps[[20, 26]], secondary, 0.3 * taps[[10, 12]])
    run = ancrt.replay(roar(4), duct, out=tmp_path / "run", secondary_model="exact")
    export_adaptive(run, tmp_path)
    board, noise = CompiledBoard(tmp_path, "ADAPTIVE"), roar(9, 2)
    paths = np.concatenate([duct.feedback[None], secondary])
    paths[:, 1] = -0.5 * np.roll(paths[:, 1], 2, axis=1)
    before = np.column_stack([np.roll(noise, 20), np.roll(noise, 26)])
    assert board.play_paths(noise[:, None], before, paths).quieter_db() > 15
    gains, delays = board.corrections(3, 2)
    np.testing.assert_allclose(gains, [[1, -0.5]] * 3, rtol=0.2)
    np.testing.assert_allclose(delays, [[0, 2]] * 3, atol=0.3)


@pytest.mark.parametrize("hybrid", [False, True])
def test_a_filter_that_hears_the_error_microphone_follows_a_hum(tmp_path, hybrid):
    def sounds(hertz, seconds):
        hum = 0.03 * np.sin(2 * np.pi * hertz * np.arange(seconds * RATE) / RATE)
        noise = roar(seconds, hertz)
        return noise, hum + 0.02 * roar(seconds, 1) + hybrid * np.roll(noise, 20)

    taps, (noise, before) = np.eye(32), sounds(200, 4)
    secondary, feedback = 0.5 * taps[7] - 0.2 * taps[9], 0.2 * taps[12]
    duct, settings = ancrt.Duct("duct", RATE, None, secondary, feedback), {"hybrid": hybrid}
    run = ancrt.replay(
        noise if hybrid else None,
        duct,
        ancrt.controller(**settings),
        disturbance=before,
        out=tmp_path / "run",
    )
    export_adaptive(run, tmp_path)
    board = CompiledBoard(tmp_path, "ADAPTIVE")
    paths = np.array([[feedback], [secondary]])[1 - hybrid :]
    for hertz in (200, 230):  # the run's, which the whitener knows, and one that its filter raises
        noise, before = sounds(hertz, 25)
        references = noise[:, None][:, : int(hybrid)]
        assert board.reset().play_paths(references, before[:, None], paths).quieter_db(3) > 10
