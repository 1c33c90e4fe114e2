"""`ancrt run` through PortAudio's real ALSA host, on the made-up card in alsa_card.c."""

import re

from alsa_card import BUFFER, OUTPUT_1, OUTPUT_2, REAL_TIME

from ancrt.live.priority import may_run_in_real_time
from ancrt.runs.run_folder import open_run


def kinds(program):
    return [event["kind"] for event in program.events]


def test_the_short_profile_cancels_and_only_its_output_sounds(bench, card):
    program = card.run("--duration", 4)
    assert bench.finish(program) == 0, program.output
    assert card.true_db() < -20
    assert card.tenths[:, OUTPUT_1].any()
    assert not card.tenths[:, OUTPUT_2].any()

    buffer_ms = card.tenths[-1, BUFFER] / 48
    assert f"{buffer_ms:.1f} ms in its buffers: latency = 0.001 is the lowest" in program.output
    assert open_run(program.out).summary["xruns"] == 0
    granted = may_run_in_real_time()
    assert card.tenths[-1, REAL_TIME] == granted
    assert ("rtprio" in program.output) != granted


def test_a_run_that_keeps_its_last_seconds_replays_after_a_kill(bench, card):
    program = card.run("--keep", 0.05)
    bench.wait(program, lambda: (program.out / "digest.json").exists())
    bench.wait(program, lambda: open_run(program.out).seconds > 5)
    program.process.kill()
    bench.finish(program)
    assert re.search(r"Recording 1.2 GB an hour, with .* free", program.output)
    run = open_run(program.out)
    assert 2.5 * 16000 < run.samples <= 3 * 16000 < run.dropped + run.samples
    replay = bench.start("replay", program.out, "--out", "run")
    assert bench.finish(replay) == 0, replay.output
    assert max(run.anr_db, open_run(replay.out).anr_db) < -20


def test_dead_inputs_end_the_run_before_the_probe_is_loud(bench, card):
    program = card.run(dead=1)
    assert bench.finish(program) == 3
    assert 0 < card.tenths[:, OUTPUT_1].max() < 0.05
    assert re.search("Error: .*the inputs are dead.*microphone permission", program.output)
    assert "amplifier" not in program.output


def test_the_search_passes_over_buffers_that_underrun(bench, card):
    program = card.run(needs=150)
    bench.wait(program, lambda: "latency" in kinds(program))
    assert 150 <= card.tenths[-1, BUFFER] < 240
    assert not card.tenths[card.tenths[:, BUFFER] < 150, OUTPUT_1].any()
    assert program.frames[-1]["xruns"] == 0


def test_xruns_during_control_lengthen_the_buffer_and_control_resumes(bench, card):
    program = card.run(needs=90, well_until=bench.folder / "now")
    bench.control_for(program, 1)
    (bench.folder / "now").touch()
    bench.wait(program, lambda: "xruns" in kinds(program))
    bench.wait(program, lambda: "identified" in kinds(program)[kinds(program).index("xruns") :])
    bench.control_for(program, program.seconds + 3)
    assert 90 <= card.tenths[-1, BUFFER] < 150
    assert card.true_db() < -20


def test_a_stated_latency_is_kept_through_xruns_and_the_advice_names_a_value(bench, card):
    program = card.run(latency=0.001, needs=90)
    bench.wait(program, lambda: "xruns" in kinds(program))
    assert re.search(r"set latency = 0\.00[2-9]", program.output)
    assert len(set(card.tenths[:, BUFFER])) == 1


def test_a_slip_with_no_flag_counts_as_an_xrun(bench, card):
    program = card.run(stalls=1, well_until=bench.folder / "now")
    bench.wait(program, lambda: len(program.frames) > 10)
    assert program.frames[-1]["xruns"] == 0
    (bench.folder / "now").touch()
    seen = len(program.frames)
    bench.wait(program, lambda: len(program.frames) > seen + 40)
    assert program.frames[-1]["xruns"] == 1


def test_the_doctor_blames_a_stated_low_latency_and_names_the_key(bench, card):
    doctor = card.start("doctor", latency='"low"')
    assert bench.finish(doctor) == 0, doctor.output
    verdicts = " ".join(doctor.output.split("Paths identified")[1].split())
    assert card.tenths[-1, BUFFER] == 512
    assert "sets in after the noise" in verdicts
    assert re.search(r'warning Latency .* 10\.7 ms\. .* latency = "auto"', verdicts)
    assert re.search(r"takes 11\.\d+ ms .* That leaves tones, .* (3\.9|4\.0) m upstream", verdicts)
    assert "clocks agree to within 2 ppm" in verdicts
