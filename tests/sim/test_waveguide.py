"""A duct given by its dimensions, against closed forms."""

import numpy as np
import pytest
from scipy import signal
from waveguide_bench import ANECHOIC, RATE, change, from_noise, from_speakers, guide

from ancrt.readers.sound import Sound
from ancrt.sim.noises import pink
from ancrt.sim.waveguide.fan import through_fan
from ancrt.sim.waveguide.first_paths import waveguide_duct

IMPULSE = np.eye(1, 2 * RATE)[0]
HERTZ = np.fft.rfftfreq(len(IMPULSE), 1 / RATE)
BAND = (HERTZ >= 20) & (HERTZ <= 1000)


def speed(celsius):
    return np.sqrt(1.4 * 287.05 * (celsius + 273.15))


def seconds(count):
    return np.arange(round(count * RATE)) / RATE


def error_db(found, expected):
    return 20 * np.log10(np.linalg.norm(found - expected) / np.linalg.norm(expected) + 1e-20)


def travelling_waves(duct, source, receiver, hertz):
    """Solve for the four waves that leave the ends and the damper. A source of None is the fan."""
    given, (width, height) = duct.given, duct.sides
    c, flow, r = speed(given.get("temperature", 20)), given.get("flow", 0), given.get("damper", 0)
    radius, middle = np.sqrt(width * height / np.pi), duct.damper_position or duct.length
    loss = (1 + 1j) * duct.lining * 3e-5 * np.sqrt(hertz) * (width + height) / (width * height)

    def travel(start, stop):
        velocity = c + flow if stop > start else c - flow
        return np.exp(-abs(stop - start) * (2j * np.pi * hertz / velocity + loss))

    def end(reflection):  # an unflanged pipe's, for small ka
        ka = 2 * np.pi * hertz / c * radius
        return reflection * (np.exp(-0.2266j * ka) / (1 + 1j * ka) if reflection < 0 else 1)

    def direct(place, upstream):
        beside = source is not None and (source < middle) == upstream
        return travel(source, place) if beside else 0

    first, last, length = end(duct.source_reflection), end(duct.outlet_reflection), duct.length
    front, back = travel(0, middle), travel(length, middle)
    entering = travel(-0.1133 * radius, 0) if duct.source_reflection < 0 else 1  # from its mouth
    system = [
        [1, -first * travel(middle, 0), 0, 0],
        [-r * front, 1, 0, -(1 - r) * back],
        [-(1 - r) * front, 0, 1, -r * back],
        [0, 0, -last * travel(middle, length), 1],
    ]
    driven = [
        first * direct(0, True) + (source is None) * entering,
        r * direct(middle, True) + (1 - r) * direct(middle, False),
        (1 - r) * direct(middle, True) + r * direct(middle, False),
        last * direct(length, False),
    ]
    waves = np.linalg.solve(system, driven)
    if receiver < middle:
        leaving = waves[0] * travel(0, receiver) + waves[1] * travel(middle, receiver)
    else:
        leaving = waves[2] * travel(middle, receiver) + waves[3] * travel(length, receiver)
    return leaving + direct(receiver, receiver < middle)


def cone(hertz, resonance=90.0, q=0.5, heat=0.0):
    s, resistance = 1j * hertz / resonance, 1 + 0.00393 * heat
    return s / q / resistance / (s**2 + s / q * (0.2 + 0.8 / resistance) + 1)


def random_keys(seed):
    random = np.random.default_rng(seed)
    length = random.uniform(1.5, 6)
    keys = {
        "length": length,
        "width": random.uniform(0.1, 0.4),
        "height": random.uniform(0.1, 0.4),
        "reference": 0.15 * length,
        "speakers": [0.5 * length, 0.68 * length],
        "microphones": [0.35 * length, 0.87 * length],
        "source_reflection": random.uniform(-0.9, 0.9),
        "outlet_reflection": random.uniform(-0.9, 0.9),
        "lining": random.uniform(1, 8),
        "temperature": random.uniform(-10, 80),
        "flow": random.uniform(-10, 20),
    }
    damper = {"damper_position": random.choice([0.25, 0.6, 0.78]) * length, "damper": 0.6}
    return keys | (damper if seed % 2 else {})


@pytest.mark.parametrize("seed", range(8))
def test_every_path_is_the_solution_of_the_wave_equation(seed):
    """The speaker is divided out, as measured alone. Each path is then the duct's own."""
    duct, bins = guide(**random_keys(seed)), np.flatnonzero(BAND)[::14]
    size = duct.dimensions
    alone = guide(**ANECHOIC, temperature=size.temperature)
    speaker = np.fft.rfft(from_speakers(alone, IMPULSE)[0])[bins]
    speaker /= np.exp(-2j * np.pi * HERTZ[bins] * 0.5 / speed(size.temperature))
    found = {None: np.fft.rfft(from_noise(duct, IMPULSE))[:, bins]}
    for source, drive in zip(size.speakers, np.eye(2), strict=True):
        found[source] = (
            np.fft.rfft(from_speakers(duct, np.outer(IMPULSE, drive)))[:, bins] / speaker
        )
    for source, spectra in found.items():
        for receiver, spectrum in zip([*size.microphones, size.reference], spectra, strict=True):
            expected = [travelling_waves(size, source, receiver, f) for f in HERTZ[bins]]
            assert error_db(spectrum, expected) < -35


@pytest.mark.parametrize(("celsius", "flow"), [(20, 0), (60, 0), (20, 40)])
def test_a_closed_and_open_pipe_rings_at_its_quarter_wave(celsius, flow):
    duct = guide(
        source_reflection=1, outlet_reflection=-1, lining=1, temperature=celsius, flow=flow
    )
    gain = np.abs(np.fft.rfft(from_noise(duct, np.eye(1, 20 * RATE)[0])[-1]))  # bins of 0.05 Hz
    length = 3 + 0.6133 * 0.2 / np.sqrt(np.pi)
    expected = speed(celsius) * (1 - (flow / speed(celsius)) ** 2) / (4 * length)
    assert 0.05 * gain[:1000].argmax() == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("heat", [0, 100])
def test_a_speaker_is_a_band_pass_that_heat_weakens_and_undamps(heat):
    duct = guide(48000, **ANECHOIC, speaker_gain_db=6, coil_heating=heat, temperature=50)
    found = np.abs(np.fft.rfft(from_speakers(duct, np.eye(1, 48000)[0])[0]))[10:2000]
    expected = 10 ** (6 / 20) * np.sqrt(293.15 / 323.15) * cone(np.arange(10, 2000), heat=heat)
    np.testing.assert_allclose(found, np.abs(expected), rtol=0.015)


def test_latency_only_delays_the_speakers():
    early, late = (from_speakers(guide(latency=count), IMPULSE) for count in (0, 37))
    np.testing.assert_allclose(late[:, 37:], early[:, :-37], atol=1e-15)


@pytest.mark.parametrize(("hertz", "amplitude"), [(20, 0.05), (20, 0.1), (200, 0.3)])
def test_the_third_harmonic_follows_the_cones_excursion(hertz, amplitude):
    drive = amplitude * np.sin(2 * np.pi * hertz * seconds(2))
    found = np.abs(np.fft.rfft(from_speakers(guide(**ANECHOIC, distortion=2), drive)[0, RATE:]))
    excursion = 2 * amplitude * abs(cone(hertz)) * 0.5 * 90 / hertz
    assert found[3 * hertz] / found[hertz] == pytest.approx(excursion**2 / 4, rel=0.06)


def test_wind_has_its_level_is_low_and_differs_at_each_microphone():
    wind = from_noise(guide(wind=0.01, microphones=[2.5, 2.6]), np.zeros(30 * RATE))
    np.testing.assert_allclose(np.cov(wind) / 0.01**2, np.eye(3), atol=0.06)
    hertz, power = signal.welch(wind[0], RATE, nperseg=4000, detrend=False)
    assert power[hertz <= 40].sum() / power.sum() == pytest.approx(0.5, abs=0.05)


def test_as_the_air_changes_a_tone_follows_the_changing_delay_and_nothing_else_is_heard():
    changes = [change(0.5, 2, temperature=45), change(1, 1, flow=15)]
    time = seconds(3)
    found = from_noise(guide(**ANECHOIC, changes=changes), np.sin(2 * np.pi * 500 * time))[0]
    velocity = speed(np.interp(time, [0.5, 2.5], [20, 45])) + np.interp(time, [1, 2], [0, 15])
    expected = np.sin(2 * np.pi * 500 * (time - 2.5 / velocity))
    assert np.abs(found - expected)[RATE // 10 :].max() < 0.003


@pytest.mark.parametrize(
    "target", [{"temperature": 35}, {"flow": 10}, {"damper": 0.7}, {"coil_heating": 80}], ids=str
)
def test_a_change_makes_no_click_and_ends_as_a_duct_that_was_always_so(target):
    drive = np.sin(2 * np.pi * 200 * seconds(4))
    changing = guide(damper_position=2.8, changes=[change(1, 1, **target)])
    found, before, after = (
        from_speakers(duct, drive)
        for duct in (changing, guide(damper_position=2.8), guide(damper_position=2.8, **target))
    )
    np.testing.assert_allclose(found[:, :RATE], before[:, :RATE], atol=1e-12)
    assert error_db(found[:, -RATE:], after[:, -RATE:]) < -80 < -30 < error_db(before, after)
    clicks = signal.sosfilt(signal.ellip(10, 1, 130, 600, "high", fs=RATE, output="sos"), found)
    assert np.abs(clicks[:, RATE // 2 :]).max() < 1e-3 * np.abs(found).max()


def test_a_drive_that_suits_each_moment_cancels_broadband_noise_right_through_a_change():
    """The drive is faded between the ideal ones for ducts held still, one for every 0.1 s."""
    noise, time, moments = np.pad(pink(2, RATE), RATE // 2), seconds(3), np.linspace(0.5, 2.5, 21)
    drive = np.zeros(len(noise))
    for moment, weights in zip(moments, np.eye(len(moments)), strict=True):
        still = guide(temperature=20 + moment / 2, flow=moment / 2)
        primary, secondary = (
            np.fft.rfft(through(still, IMPULSE)[0], len(noise))
            for through in (from_noise, from_speakers)
        )
        ideal = -primary * secondary.conj() / (np.abs(secondary) ** 2 + 1e-8)
        drive += np.interp(time, moments, weights) * np.fft.irfft(ideal * np.fft.rfft(noise))
    duct = guide(changes=[change(0, 30, temperature=35, flow=15)])
    disturbance, sound = from_noise(duct, noise)[0], from_speakers(duct, drive)[0]
    for window in np.split(np.arange(RATE // 2, 5 * RATE // 2), 20):
        assert error_db(-sound[window], disturbance[window]) < -45


@pytest.mark.parametrize("rate", [1000, 8000, 96000])
def test_any_arrangement_stays_finite_and_dies_away(rate):
    random = np.random.default_rng(rate)
    for _ in range(10):
        length = 10 ** random.uniform(-1, 0.7)
        anywhere = (length * random.choice([0, 0.001, 0.5, 1], 3)).tolist()
        keys = {
            "length": length,
            "width": 10 ** random.uniform(-1.69, 0.47),
            "reference": 0,
            "speakers": anywhere[:2],
            "microphones": [length / 2, length],
            "damper_position": anywhere[2],
            "source_reflection": random.choice([-0.9, 0.9]),
            "outlet_reflection": random.choice([-1.0, 1.0]),
            "speaker_resonance": random.choice([30.0, 1000.0]),
            "changes": [change(0, 0.1, temperature=-40, flow=50, damper=0.5, distortion=100)],
        }
        drive = np.zeros((2 * rate, 2))
        drive[: rate // 5] = random.uniform(-1, 1, (rate // 5, 2))
        found = np.abs(from_speakers(guide(rate, **keys), drive))
        assert found[:, -rate // 10 :].max() < 0.1 * found.max() < 100


def test_its_first_paths_give_what_it_gives():
    duct = guide(latency=20, flow=8, speakers=[1.8, 2.0], microphones=[2.5, 2.7])
    paths, random = waveguide_duct("pipe", duct), np.random.default_rng(0)
    low = signal.butter(8, 3000, fs=RATE, output="sos")
    noise, *drive = signal.sosfilt(low, random.normal(size=(3, RATE)))
    *disturbance, reference = from_noise(duct, noise)
    by_paths = signal.fftconvolve(paths.primary, reference[None])[:, :RATE]
    assert error_db(by_paths, np.array(disturbance)) < -50
    for found, row in zip(
        from_speakers(duct, np.transpose(drive)), [*paths.secondary, paths.feedback], strict=True
    ):
        assert error_db(signal.fftconvolve(row, drive, axes=1).sum(axis=0)[:RATE], found) < -60


def fan_output(recording, **keys):
    sound = through_fan(Sound.from_array(recording, RATE), guide(**keys).dimensions, RATE)
    played = np.concatenate(list(sound.blocks(RATE)))
    assert len(played) == sound.length(RATE)
    return played


def test_a_fan_glides_in_pitch_and_level():
    changes = [change(0.5, 1, fan_speed=1.3), change(1, 0.5, level_db=-6)]
    time, tone = seconds(2), np.sin(2 * np.pi * 900 * seconds(3))
    turned = np.r_[0, np.cumsum(np.interp(time, [0.5, 1.5], [1, 1.3]))[:-1]] / RATE
    expected = 10 ** (np.interp(time, [1, 1.5], [0, -6]) / 20) * np.sin(2 * np.pi * 900 * turned)
    found = fan_output(tone, changes=changes, replay_seconds=2)
    np.testing.assert_allclose(found[200:], expected[200:], atol=1e-5)


def test_a_steady_fan_plays_the_recording_and_loops_it_as_long_as_needed():
    recording = np.random.default_rng(0).normal(size=RATE)
    np.testing.assert_array_equal(fan_output(recording), recording)
    rounds = fan_output(recording, replay_seconds=3).reshape(3, RATE)
    np.testing.assert_allclose(rounds[:, 100:-100], [recording[100:-100]] * 3)
    assert len(fan_output(recording, changes=[change(1, 2, flow=5)])) == 13 * RATE


def test_a_wander_starts_from_the_set_value_and_fills_its_bounds_smoothly():
    keys = {"level_db": -3, "wander": {"level_db": 4, "seconds": 1}, "replay_seconds": 19}
    level_db = 20 * np.log10(fan_output(np.ones(20 * RATE), **keys)[100:])
    assert level_db[0] == pytest.approx(-3, abs=0.4)
    assert (level_db.min(), level_db.max()) == pytest.approx((-7, 1), abs=0.1)
    assert np.abs(np.diff(level_db)).max() < 0.004
