import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ancrt.errors import InputError
from ancrt.readers.responses import read_paths

PATH = [0, 0.5, -0.25, 0.125, 0.0625]
LAYOUTS = [
    "0\n0.5\n-0.25\n0.125\n0.0625",
    "0,0.5,-0.25,0.125,0.0625\n",
    "0 0.5  -0.25\t0.125 6.25D-2\n",
    "0;0,5;-0,25;0,125;0,0625;\n",
    "0\n0,5\n−0,25\n0,125\n6,25E-02\n",
    '"0","0,5","-0,25","0,125","0,0625"\n',
    "h = [0, 0.5, -0.25, 0.125, 0.0625];\n",
    "Duct 2, measured at 80 dB\n2024-05-01\n\n% gain\n0\n0.5 # peak\n\n-0.25\n0.125\n0.0625\nEnd\n",
    "1,0\n2,0.5\n3,-0.25\n4,0.125\n5,0.0625\n",
    ",0\n0,0\n1,0.5\n2,-0.25\n3,0.125\n4,0.0625\n",
    "h,remark\n0,\n0.5,peak\n-0.25,\n0.125,\n0.0625,tail\n",
    "0 0\n0.125 0.5\n0.25 -0.25\n0.375 0.125\n0.5 0.0625\n",
]
WITH_RATE = [
    "0,0\n0.000125,0.5\n0.00025,-0.25\n0.000375,0.125\n0.0005,0.0625\n",
    "sep=;\nZeit [ms];Wert\n0;0\n0,125;0,5\n0,25;-0,25\n0,375;0,125\n0,5;0,0625\n",
    "h\ttime\nPa\tµs\n0\t0\n0.5\t125\n-0.25\t250\n0.125\t375\n0.0625\t500\n",
    "time,h\nms,Pa\n0.125,0.5\n0.25,-0.25\n0.375,0.125\n0.5,0.0625\n",
    "t (ms),h\n-0.125,0\n0,0\n0.125,0.5\n0.25,-0.25\n0.375,0.125\n0.5,0.0625\n",
    "time_ms,0,0.125,0.25,0.375,0.5\nh,0,0.5,-0.25,0.125,0.0625\n",
    "n,t,h\n0,0,0\n1,1.25e-4,0.5\n2,2.5e-4,-0.25\n3,3.75e-4,0.125\n4,5e-4,0.0625\n",
    "# fs = 8 kHz\n0\n0.5\n-0.25\n0.125\n0.0625\n",
    "Sampling rate (Hz);8.000\n0\n0,5\n-0,25\n0,125\n0,0625\n",
    "a.txt   1 channel (mono)\nSample Rate: 8000 Hz. Sample values on linear scale.\n"
    "Length processed: 5 samples 0.00063 seconds.\n\n\n0.00000\t0\n0.00013\t0.5\n0.00025\t-0.25\n"
    "0.00038\t0.125\n0.00050\t0.0625\n",
]
REFUSED = {
    "0\n0.5\n0.2x\n0.1\n": "line 3: '0.2x' is not a row of numbers",
    "0.1O\n0.5\n0.2\n": "line 1: '0.1O'",
    "0\n0.5\n#DIV/0!\n0.1\n": "line 3: '#DIV/0!'",
    "h\nn/a\n0.5\n0.1\n": "line 2: 'n/a'",
    'h\n0.5\n""\n0.1\n': "line 3",
    "0\n0.5\n1.2.3\n": "line 3.*not a number",
    "0\nnan\n0.5\n": "line 2: value 1 is NaN",
    "0.1,,0.5,0.2": "empty cell",
    "0,0.5\n1,0.2\n2\n3,0.1\n": "line 3.*1 value where other rows have 2",
    "time,h\n": "no numbers",
    "time\n0\n0.000125\n0.00025\n": "times but no samples",
    "0,1.5\n0.000125,1\n0.00025,0\n0.0005,1\n0.000625,0\n": "0.00025 is followed by 0.0005",
    "0,0.5\n1,0.2\n3,0.1\n4,0.3\n5,0.1\n": "not evenly spaced",
    "0,0.5\n0.125,0.2\n0.25,0.1\n": "unknown unit",
    "fs 16000\n0,0.5\n0.000125,0.2\n0.00025,0.1\n": "two rates",
    "time,h\n9000.0,0.5\n9000.000125,0.2\n9000.00025,0.1\n": "starts at 9000 s",
    "-436\n46,150\n-2,797\n": "46,150 could have a decimal mark or a thousands separator",
    "1,5\n7,25\n3,75\n": "could be one number or two",
    "0,5,0,025,-0,125": "commas both between values and in them",
    "1.234,5;0\n2,5;1\n": "both decimal points and commas",
    "16000\n0\n0.5\n0.1\n": "a count or a rate",
    "Sample Rate: 8000 Hz.  Sample values on dB scale.\n\n-3.0\n-6.0\n": "in dB",
    "-80.1\n-6.02\n-12.04\n-18.06\n": "in dB",
    "time (s),level (dB)\n0,3.0\n0.000125,90.0\n0.00025,70.0\n": "in dB",
    "Freq(Hz) SPL Phase\n20 70.1 3\n21 71.5 9\n23 70.2 1\n": "frequency response",
    "Left and right channels on alternate lines.\n0.1\n0.2\n": "both channels in one column",
}


@pytest.mark.parametrize("text", LAYOUTS)
def test_layouts_read_alike(save, text):
    assert read_paths(save.text("h.csv", text), "primary", 8000).taps.tolist() == [PATH]


@pytest.mark.parametrize("text", WITH_RATE)
def test_times_or_a_header_give_the_rate_and_the_delay(save, text):
    response = read_paths(save.text("h.txt", text), "primary")
    assert (response.rate, response.taps.tolist()) == (8000, [PATH])


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends_read_alike(save, encoding, ending):
    file = save.text("H.DAT", WITH_RATE[2].replace("\n", ending), encoding)
    response = read_paths(file, "primary")
    assert (response.rate, response.taps.tolist()) == (8000, [PATH])


@pytest.mark.parametrize("rate", [1234, 8000, 10000, 16000, 44100, 48000, 51200, 96000])
@pytest.mark.parametrize("style", ["{:.5f}", "{:.6f}", "{:g}", "{:.3e}", "{!r}"])
def test_rounded_times_give_the_exact_rate(save, rate, style):
    samples = np.random.default_rng(0).normal(size=600).tolist()
    text = "".join(f"{style.format(n / rate)},{value}\n" for n, value in enumerate(samples))
    response = read_paths(save.text("h.csv", text), "primary")
    assert (response.rate, response.taps.tolist()) == (rate, [samples])


@pytest.mark.parametrize("text", REFUSED)
def test_what_could_be_misread_is_refused(save, text):
    with pytest.raises(InputError, match=f"h.csv.*{REFUSED[text]}"):
        read_paths(save.text("h.csv", text), "primary")


@given(
    st.lists(st.floats(-1, 1, width=32), min_size=4, max_size=30),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), (", ", ".")]),
    st.sampled_from(["{!r}", "{:.9e}", "{:.9f}", '"{:.9G}"']),
    st.sampled_from(["", "Duct A\n", "# one\n# two\n"]),
    st.booleans(),
)
def test_any_saved_table_reads_back(save, values, marks, style, title, timed):
    values = [0.0, 0.75, -0.5, *values]
    table = [(n / 8000, value)[not timed :] for n, value in enumerate(values)]
    rows = (marks[0].join(style.format(x).replace(".", marks[1]) for x in row) for row in table)
    response = read_paths(save.text("h.csv", title + "\n".join(rows)), "primary", 8000)
    np.testing.assert_allclose(response.taps, [values], atol=1e-8)


PIECES = [*(bytes([byte]) for byte in b'\0\n\r\t ,;."-e09#/\xff'), b"nan", b"1e999", b"e-320", b""]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES) | st.binary(max_size=4)),
    min_size=1,
    max_size=4,
)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["csv", "rew", "pir"])
@settings(max_examples=250)
@given(st.sampled_from(LAYOUTS + WITH_RATE), EDITS)
def test_damage_gives_a_path_or_a_clear_error(save, form, text, edits):
    file = {
        "csv": lambda: save.text("damaged.csv", text),
        "rew": lambda: save.rew("damaged.txt", np.array(PATH), 0.5, normalised=True),
        "pir": lambda: save.pir("damaged.pir", PATH, 8000),
    }[form]()
    data = bytearray(file.read_bytes())
    for place, count, piece in edits:
        start = int(place * len(data))
        data[start : start + (len(piece) if form == "pir" and count else count)] = piece
    file.write_bytes(data)
    try:
        outcome = read_paths(file, "primary", None if form == "rew" else 8000).taps
    except InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert file.name in outcome
        assert "\n" not in outcome
    else:
        assert np.isfinite(outcome).all()
        assert outcome.any()
