"""SOFA, MATLAB's structs, the ITA-Toolbox, TDMS, oscilloscopes and raw data."""

import struct
import sys
import zlib

import h5py
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from nptdms import ChannelObject, GroupObject, TdmsWriter
from scipy.io import savemat

from ancrt.errors import InputError
from ancrt.readers.responses import read_paths
from ancrt.readers.sound import open_sound

SOUND = np.round(np.random.default_rng(0).uniform(-0.5, 0.5, (300, 4)) * 128) / 128


def heard(spec, rate=None):
    sound = open_sound(spec, all_channels=True, file_rate=rate)
    return sound.rate, np.concatenate(list(sound.stream())).tolist()


def sofa(save, responses, delays=0, **attributes):
    with h5py.File(path := save.folder / "set.sofa", "w") as file:
        file.attrs.update({"Conventions": np.bytes_("SOFA"), "DataType": "FIR"} | attributes)
        file["Data.IR"], file["Data.SamplingRate"] = responses, [8000.0]
        file["Data.Delay"] = np.atleast_2d(delays)
    return path


def pulses(*shape):
    """Each path is one pulse, at tap 2, of a height of its own."""
    return np.arange(1.0, np.prod(shape) + 1).reshape(*shape, 1) * np.eye(40)[2]


def peaks(spec, kind):
    taps = read_paths(spec, kind).taps
    return taps.argmax(axis=-1).tolist(), taps.max(axis=-1).tolist()


def test_sofa_receivers_are_microphones_and_keep_their_own_delays(save):
    file = sofa(save, pulses(3, 2), [[10, 20], [30, 38], [5, 0]])
    assert peaks(f"{file}:2", "primary") == ([32, 40], [3, 4])
    assert peaks(f"{file}:Data.IR:2", "secondary") == ([[32], [40]], [[3], [4]])
    assert peaks(f"{file}:3,1", "secondary") == ([[7, 12], [2, 22]], [[5, 1], [6, 2]])
    assert peaks(f"{file}:Data.IR:1:2", "primary") == ([22], [2])
    assert "30 to 38 samples" in " ".join(read_paths(f"{file}:2", "primary").notes)
    for pick, said in [("", "3 measurements"), (":1,2", "2 sources"), (":4", "no measurement 4")]:
        with pytest.raises(InputError, match=said):
            read_paths(f"{file}{pick}", "primary")


@pytest.mark.parametrize(("kind", "taps_axis"), [("FIRE", 3), ("FIR-E", 2)])
def test_sofa_emitters_are_speakers_in_either_order_of_axes(save, kind, taps_axis):
    stored = np.moveaxis(pulses(1, 2, 3), 3, taps_axis)
    file = sofa(save, stored, [[[0, 1, 2]]], DataType=kind)
    assert peaks(file, "secondary") == ([[2, 3, 4]] * 2, [[1, 2, 3], [4, 5, 6]])


def test_sofa_earphones_reach_only_their_own_ears(save):
    file = sofa(save, pulses(1, 2), SOFAConventions="SimpleHeadphoneIR")
    assert peaks(file, "secondary")[1] == [[1, 0], [0, 2]]


def test_a_sofa_delay_need_not_be_whole(save):
    (taps,) = read_paths(sofa(save, pulses(1, 1), 50.25), "primary").taps
    response = taps @ np.exp(-1j * np.arange(len(taps)))  # at 1 radian a sample
    assert response == pytest.approx(np.exp(-52.25j), abs=1e-3)


def struct73(save, name, top, **fields):
    with h5py.File(path := save.folder / name, "w", userblock_size=512) as file:

        def put(key, value):
            kind = "char" if isinstance(value, str) else "double"
            if isinstance(value, list):
                kind, members = "cell", [put(f"#refs#/{n}", one) for n, one in enumerate(value)]
                file[key] = np.array([[one.ref for one in members]], h5py.ref_dtype)
            elif kind == "char":
                file[key] = np.array([[ord(letter)] for letter in value], np.uint16)
            else:
                file[key] = np.atleast_2d(value).T
            file[key].attrs["MATLAB_class"] = np.bytes_(kind)
            return file[key]

        for field, value in fields.items():
            put(f"{top}/{field}", value)
    return path


def struct5(save, name, top, **fields):
    cells = {key: np.fromiter(one, object) for key, one in fields.items() if isinstance(one, list)}
    return save.mat(name, **{top: fields | cells})


BOTH_VERSIONS = pytest.mark.parametrize("saved", [struct5, struct73])


@BOTH_VERSIONS
def test_a_structs_field_is_picked_with_a_dot(save, taps, saved):
    file = saved(save, "a.mat", "duct", P=taps, S=-taps, fs=8000.0, runs=[2 * taps, 3 * taps])
    for pick, gain in [("duct.P", 1), ("duct.S", -1), ("duct.runs.2", 3), ("duct.runs{1}", 2)]:
        read = read_paths(f"{file}:{pick}", "primary")
        assert (read.rate, read.taps.tolist()) == (8000, [(gain * taps).tolist()])
    with pytest.raises(InputError, match=r"several arrays: duct.P"):
        read_paths(file, "primary")


def test_structs_nest_and_come_in_arrays(save, taps):
    takes = np.array([(taps, 8000.0), (-taps, 4000.0)], [("h", object), ("fs", object)])
    file = save.mat("a.mat", lab={"takes": takes})
    for pick in ("lab.takes.2.h", "lab.takes(2)"):
        read = read_paths(f"{file}:{pick}", "primary")
        assert (read.rate, read.taps.tolist()) == (4000, [(-taps).tolist()])


def test_a_plain_array_still_wins_and_a_struct_of_settings_is_heeded(save, taps):
    file = save.mat("a.mat", h=taps, old={"h": -taps}, setup={"fs": 8000, "latency": 64})
    read = read_paths(file, "primary")
    assert (read.rate, read.taps.tolist()) == (8000, [taps.tolist()])
    assert "setup.latency is not used" in read.notes[0]


def ita(save, saved, data, **fields):
    fields = {"samplingRate": 8000.0, "domain": "time", "channelNames": [*"abcd"]} | fields
    return saved(
        save, "a.ita", "ITA_TOOLBOX_AUDIO_OBJECT", data=data, dimensions=SOUND[0], **fields
    )


@BOTH_VERSIONS
def test_an_ita_file_has_channels_with_numbers_and_names(save, saved):
    file = ita(save, saved, SOUND)
    assert heard(file) == (8000, SOUND.tolist())
    assert heard(f"{file}:2-3") == heard(f"{file}:b,c") == (8000, SOUND[:, 1:3].tolist())
    assert read_paths(f"{file}:d", "primary").taps.tolist() == [SOUND[:, 3].tolist()]


@BOTH_VERSIONS
@pytest.mark.parametrize("frames", [300, 299])
def test_an_ita_spectrum_comes_back_to_time(save, saved, frames):
    spectrum, even = np.fft.rfft(SOUND[:frames], axis=0), float(frames % 2 == 0)
    file = ita(save, saved, spectrum, domain="freq", signalType="energy", evenSamples=even)
    np.testing.assert_allclose(heard(file)[1], SOUND[:frames], atol=1e-12)


def test_an_ita_power_spectrum_holds_each_lines_rms(save):
    spectrum = np.zeros((151, 1), complex)
    spectrum[[0, 7]] = [[0.1], [0.2]]
    samples = np.array(heard(ita(save, struct5, spectrum, domain="freq", signalType="power"))[1])
    assert (samples.mean(), samples.std()) == pytest.approx((0.1, 0.2))


@settings(max_examples=300)
@given(st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_damaged_struct_gives_a_path_or_a_clear_error(save, edits):
    fields = {"h": np.array([0, 1.0, 0.5]), "fs": 8000.0, "notes": np.array(["a", 1j], object)}
    savemat(file := save.folder / "damaged.mat", {"s": fields})
    data = bytearray(file.read_bytes())
    for place, byte in edits:
        data[128 + int(place * (len(data) - 128))] = byte
    packed = zlib.compress(data[128:])
    file.write_bytes(data[:128] + struct.pack("<II", 15, len(packed)) + packed)
    try:
        outcome = np.isfinite(read_paths(file, "primary").taps).all()
    except InputError as error:
        outcome = file.name in str(error)
    assert outcome


def test_a_struct_past_the_limit_is_refused_unread(save, taps, monkeypatch):
    monkeypatch.setattr("ancrt.readers.formats.matlab.MOST_STRUCT_BYTES", 5000)
    file = save.mat("a.mat", big={"h": np.ones(1000)}, h=taps, fs=8000)
    assert read_paths(file, "primary").taps.tolist() == [taps.tolist()]
    with pytest.raises(InputError, match="bytes in structs"):
        read_paths(f"{file}:big.h", "primary")


def tdms(save, *segments):
    with TdmsWriter(path := save.folder / "take.tdms") as writer:
        for objects in segments:
            writer.write_segment(objects)
    return path


def waveforms(samples, group="run", rate=25600, **properties):
    properties = {"wf_increment": 1 / rate} | properties
    return [ChannelObject(group, f"mic{n}", one, properties) for n, one in enumerate(samples.T, 1)]


def test_tdms_segments_are_joined_and_channels_picked_by_number_or_name(save):
    file = tdms(save, waveforms(SOUND[:100]), waveforms(SOUND[100:]))
    assert heard(file) == (25600, SOUND.tolist())
    for pick in ("2-3", "mic2,mic3", "run:2,3"):
        assert heard(f"{file}:{pick}") == (25600, SOUND[:, 1:3].tolist())
    file.write_bytes(file.read_bytes()[:-80])
    assert "shorter than its header" in open_sound(f"{file}:run/mic1").notes[0]


def test_tdms_groups_at_other_rates_must_be_picked(save):
    file = tdms(save, waveforms(SOUND) + waveforms(SOUND[:9], "slow", 1000))
    assert heard(f"{file}:slow") == (1000, SOUND[:9].tolist())
    with pytest.raises(InputError, match="different times or rates"):
        heard(file)


def test_tdms_keeps_its_start_and_its_scale(save):
    scale = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear"}
    scale |= {"NI_Scale[0]_Linear_Slope": 0.25, "NI_Scale[0]_Linear_Y_Intercept": 0.0}
    counts = np.array([[4], [-2], [1]], np.int16)
    file = tdms(save, waveforms(counts, rate=8000, wf_start_offset=0.00025, **scale))
    assert read_paths(file, "primary").taps.tolist() == [[0, 0, 1, -0.5, 0.25]]


@pytest.mark.parametrize(
    "timing",
    [ChannelObject("run", "Time", np.arange(300) / 8000), GroupObject("run", {"Sample Rate": 8e3})],
)
def test_tdms_with_no_waveform_takes_times_or_a_stated_rate(save, timing):
    file = tdms(save, [timing, ChannelObject("run", "mic", SOUND[:, 0])])
    assert heard(file) == (8000, SOUND[:, :1].tolist())


TIMES = (np.arange(300) - 150) / 500
SETTINGS = [
    *("Record Length,300,Points", "Sample Interval,2.0e-03,s", "Trigger Point,150,Samples", ",,"),
    *("Source,CH1,", "Vertical Scale,5.0e-01,", "Vertical Offset,0.0,", "Yzero,0.0,"),
    *("Horizontal Scale,0.1,", "Probe Atten,1.0,", "Trigger Time,0.5,s", *[",,"] * 289),
]
ROWS = [(n, t, a, b) for n, (t, (a, b, *_)) in enumerate(zip(TIMES, SOUND, strict=True))]
SCOPES = {
    "tektronix": [f"{SETTINGS[n]},  {t:.12f},  {a},,{SETTINGS[n]},{t},{b}," for n, t, a, b in ROWS],
    "rigol": ["X,CH1,CH2,Start,Increment,", "Sequence,Volt,Volt,-3.0e-01,2.000000e-03"]
    + [f"{n},{a:e},{b:e}," for n, _, a, b in ROWS],
    "rigol-words": ["CH1V,CH2V,t0 = -3.0e-01, tInc = 2.0e-03,"]
    + [f"{a},{b},," for *_, a, b in ROWS],
    "keysight": ["x-axis,1,2", "second,Volt,Volt"] + [f"{t:+E},{a},{b}" for _, t, a, b in ROWS],
    "siglent": ["Record Length,Analog:300", "Sample Rate,500.0", "Second,Volt,Volt"]
    + [f"{t},{a},{b}" for _, t, a, b in ROWS],
}


@pytest.mark.parametrize("maker", SCOPES)
@pytest.mark.parametrize("marks", [",.", ";,", "\t."])
def test_an_oscilloscopes_csv_keeps_every_sample(save, maker, marks):
    file = save.text("CH1.CSV", "\r\n".join(SCOPES[maker]).translate(str.maketrans(",.", marks)))
    assert heard(file) == (500, SOUND[:, :2].tolist())
    assert open_sound(file).start == pytest.approx(-0.3)


def test_an_oscilloscopes_csv_survives_a_spreadsheet(save):
    file = save.xlsx("scope.xlsx", CH1=[line.split(",") for line in SCOPES["tektronix"]])
    assert heard(file) == (500, SOUND[:, :2].tolist())


def test_an_oscilloscopes_csv_that_lacks_samples_says_so(save):
    lines = SCOPES["tektronix"]
    assert "shorter than" in open_sound(save.text("a.csv", "\n".join(lines[:200]))).notes[0]
    with pytest.raises(InputError, match="line 2: a time or a sample is missing"):
        open_sound(save.text("a.csv", "\n".join([lines[0], lines[1][:45], *lines[2:]])))


@pytest.mark.parametrize("order", ["", "be"])
@pytest.mark.parametrize(
    ("kind", "subtype"),
    [
        *(("uint8", "PCM_U8"), ("int8", "PCM_S8"), ("int16", "PCM_16"), ("int24", "PCM_24")),
        *(("int32", "PCM_32"), ("float32", "FLOAT"), ("float64", "DOUBLE")),
    ],
)
def test_raw_data_reads_as_libsndfile_wrote_it(save, kind, subtype, order):
    file = save.folder / "take.bin"
    soundfile.write(file, SOUND, 8000, subtype, "BIG" if order else "LITTLE", "RAW")
    assert heard(f"{file}:{kind}{order}x4", 8000) == (8000, SOUND.tolist())
    taps = read_paths(f"{file}:{kind}{order}x4:2,4", "primary", 8000).taps
    assert taps.tolist() == SOUND.T[1::2].tolist()


@pytest.mark.parametrize(("pick", "said"), [("", "FILE:int16x2"), (":int16x7", "left over")])
def test_raw_data_needs_a_form_that_fits(save, pick, said):
    with pytest.raises(InputError, match=said):
        heard(f"{save.binary('take.raw', bytes(range(200)))}{pick}", 8000)


@pytest.mark.parametrize("block", [512, 1024, 8192])
def test_hdf5_may_follow_a_user_block(save, block):
    with h5py.File(path := save.folder / "take.h5", "w", userblock_size=block) as file:
        file["sound"], file["fs"] = SOUND, 8000
    with path.open("r+b") as file:
        file.write(b"Duct 2, with the fan on.".ljust(block))
    assert heard(path) == (8000, SOUND.tolist())


def test_an_h5py_that_cannot_be_loaded_gets_one_message(save, monkeypatch):
    file = save.hdf5("take.h5", sound=SOUND)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"h5py cannot be loaded.*upgrade"):
        heard(file, 8000)


@pytest.mark.parametrize("form", ["WAV", "RF64", "W64", "AIFF", "AU"])
def test_a_sound_file_that_was_cut_gets_a_note(save, form):
    soundfile.write(file := save.folder / "take.snd", SOUND[:, 0], 8000, format=form)
    assert open_sound(file).notes == []
    file.write_bytes(file.read_bytes()[:-100])
    assert "shorter than its header" in open_sound(file).notes[0]
