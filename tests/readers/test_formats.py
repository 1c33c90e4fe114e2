"""Files from DSP boards, instruments and spreadsheets."""

import gzip
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from ancrt.errors import InputError
from ancrt.readers.responses import read_paths
from ancrt.readers.sound import open_sound

VALUES = st.lists(st.floats(-1, 1, width=32), min_size=4, max_size=40).map(
    lambda values: np.array([0.0, 0.75, -0.5, *values])
)
RATES = st.sampled_from([1000, 6400, 8000, 8192, 11025, 16000, 25600, 44100, 48000, 51200])
FEW = settings(max_examples=30)


def taps_of(spec, rate=None):
    return read_paths(spec, "primary", rate).taps


def samples_of(spec):
    sound = open_sound(spec, all_channels=True)
    return sound.rate, np.concatenate(list(sound.stream()))


DECLARATIONS = [
    ("float h[N] = {", "};"),
    ("#pragma once\n/* old[2] = {1, 2}; */\nstatic const double h[] =\n{ // taps", ",\n};"),
    ("const float32_t h[64] __attribute__((aligned(16))) = {", "};\nfloat state[64] = {0};"),
    ("const float h[] PROGMEM = {", "};\nvoid f(int n) { for (;;) { y[0] = h[1]; } }"),
    ("inline constexpr std::array<float, 64> h{{", "}};"),
    ("namespace duct {\nstd::vector<double> h = {", "};\n}"),
    ("import numpy as np\nh = np.array([", "])"),
]


@given(
    VALUES,
    st.sampled_from(DECLARATIONS),
    st.sampled_from(["{!r}", "{!r}f", "{:.17E}F", "(float){!r}", "{: .17e}", "({!r})"]),
    st.integers(1, 6),
)
def test_an_array_in_source_code_reads_back(save, values, declaration, style, width):
    file = save.c("h.h", values, declaration[0], style, width, declaration[1])
    assert taps_of(file, 8000).ravel().tolist() == values.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "h = [0, 0.5, -0.25, ...\n  0.125, 1, 2];",
        "h = [0 0.5 -0.25 ...\n  0.125 1 2];",
        "[ 0.    0.5  -0.25  0.125\n  1.    2.  ]",
        "0.0, 0.5, -0.25,\n0.125, 1.0, 2.0\n",
        "0.0f, 0.5f,\n-0.25f, 0.125f,\n1.0f, 2.0f,\n",
        "float h[] = {0, 0x1p-1, - .25, +1.25e-1L, 1u, 2};",
    ],
)
def test_a_wrapped_list_is_one_path(save, text):
    assert taps_of(save.text("h.txt", text), 8000).tolist() == [[0, 0.5, -0.25, 0.125, 1, 2]]


@pytest.mark.parametrize(
    "text",
    [
        "[[0, 0.5],\n [0.000125, 0.25],\n [0.00025, 0.1]]",
        "[0 0.5\n 0.000125 0.25\n 0.00025 0.1]",
        "h = [\n0 0.5\n 0.000125 0.25\n 0.00025 0.1\n];",
        "h = [0 0.5;\n 0.000125 0.25;\n 0.00025 0.1];",
        "0, 0.5,\n0.000125, 0.25,\n0.00025, 0.1\n",
    ],
)
def test_a_pasted_table_is_not_taken_for_a_wrapped_list(save, text):
    assert taps_of(save.text("h.txt", text)).tolist() == [[0.5, 0.25, 0.1]]


def test_c_arrays_are_picked_by_name_and_keep_their_rows(save):
    text = """#define FIR_SAMPLE_RATE 8000U
    #define N 3
    float pri[] = {1, 2}, sec[2][N] = {{1, 2, 3}, {4}};
    float flat[2][N] = {1, 2, 3, 4, 0, 0};"""
    file = save.text("two.h", text)
    firmware = save.text("main.c", text + "\nstruct command table[] = {{1, start}, {2, stop}};")
    assert read_paths(f"{firmware}:pri", "primary").rate == 8000
    for name in ("sec", "flat"):
        assert taps_of(f"{file}:{name}").tolist() == [[1, 2, 3], [4, 0, 0]]
    with pytest.raises(InputError, match=r"several arrays: pri \(2\), sec \(2 x 3\)"):
        taps_of(file)


@pytest.mark.parametrize(
    ("kind", "scale"), [("q15_t", 2**-15), ("int16_t", 1), ("short", 1), ("uint16_t", 1)]
)
def test_hexadecimal_words_keep_their_sign(save, taps, kind, scale):
    whole = (taps * 2**15).astype(int)
    file = save.c("h.c", whole % 2**16, f"// fs = 8 kHz\n{kind} h[] = {{", "0x{:04X}")
    assert taps_of(file).tolist() == [(scale * whole).tolist()]


@given(VALUES, st.sampled_from([2, 10, 16]), st.sampled_from([8, 12, 16, 17, 18, 24]))
def test_a_coe_file_reads_back(save, values, radix, bits):
    whole = np.round(values * (2 ** (bits - 1) - 1))
    head = f"; a comment; 12\nRadix = {{}}; Coefficient_Width = {bits};\nCoefData = "
    assert taps_of(save.coe("h.coe", whole, radix, bits, head), 8000).tolist() == [whole.tolist()]


@pytest.mark.parametrize(("radix", "bits"), [(2, 17), (16, 16), (16, 18), (10, 16)])
@pytest.mark.parametrize(
    "head", ["memory_initialization_radix={};\nmemory_initialization_vector=\n", ""]
)
def test_the_width_of_words_is_found_from_them(save, taps, radix, bits, head):
    file = save.coe("h.coe" if head else "h.mem", taps * 2**15, radix, bits, head)
    assert taps_of(file, 8000).tolist() == [(taps * 2**15).tolist()]


def test_a_positive_word_is_not_taken_for_a_narrower_negative_one(save):
    assert taps_of(save.coe("h.coe", [0, 0x7FFF, 3], 16, 16), 8000).tolist() == [[0, 0x7FFF, 3]]


JSON_FORMS = [
    lambda h: ({"h": h, "fs": 8000, "by": "me", "ok": True}, ""),
    lambda h: ({"sampleRate": "8000", "paths": {"P": -h, "S": h}}, ":paths.S"),
    lambda h: ({"rate": 100, "paths": [{"fir": -h}, {"fir": h, "fs_hz": 8000}]}, ":paths.2.fir"),
    lambda h: ([{"t": n / 8000, "value": value} for n, value in enumerate(h)], ""),
    lambda h: ({"h": dict(enumerate(h)), "dt": 1 / 8000}, ""),
]


@given(VALUES, st.sampled_from(JSON_FORMS))
def test_json_reads_back(save, values, form):
    document, pick = form(values)
    response = read_paths(f"{save.json('h.json', document)}{pick}", "primary")
    assert (response.rate, response.taps.tolist()) == (8000, [values.tolist()])


def test_an_iir_filter_in_json_reads_with_a_word_on_what_is_not_used(save):
    sections = signal.butter(2, [0.02, 0.4], "band", output="sos")
    b, a = signal.sos2tf(sections)
    file = save.json("S.json", {"B": b, "A": a, "tau_ms": 1})
    for spec in (file, f"{file}:B/A", save.json("sos.json", {"sos": sections, "tau_ms": 1})):
        response = read_paths(spec, "primary", 8000)
        expected = signal.lfilter(b, a, signal.unit_impulse(100))
        np.testing.assert_allclose(response.taps[0, :100], expected, atol=1e-9)
        assert "tau_ms = 1 is not used" in response.notes[-1]
    assert "write B/A" in read_paths(f"{file}:B", "primary", 8000).notes[0]


@FEW
@given(
    VALUES,
    RATES,
    st.sampled_from(["No", "One", "Multi"]),
    st.sampled_from([("\t", "."), ("\t", ","), (",", ".")]),
    st.integers(1, 3),
)
def test_a_labview_file_reads_back(save, values, rate, times, marks, segments):
    file = save.lvm("m.lvm", columns := np.c_[values, -values], rate, times, marks, segments)
    found, samples = samples_of(file)
    assert (found, samples.tolist()) == (rate, columns.tolist())
    assert taps_of(f"{file}:mic2").tolist() == [(-values).tolist()]


@FEW
@given(VALUES, RATES, st.integers(0, 1))
def test_a_universal_file_reads_back(save, values, rate, binary):
    file = save.uff("m.uff", [values, -values], rate, binary)
    found, samples = samples_of(file)
    assert found == rate
    np.testing.assert_allclose(samples, np.c_[values, -values], atol=1e-11)
    np.testing.assert_allclose(taps_of(f"{file}:mic2"), [-values], atol=1e-11)


def test_one_of_several_unlike_records_is_picked(save, taps):
    file = save.uff("m.unv", [taps, taps[:30]])
    with pytest.raises(InputError, match=r"2 records of different.*m\.unv:1"):
        taps_of(file)
    np.testing.assert_allclose(taps_of(f"{file}:2"), [taps[:30]], atol=1e-11)


@FEW
@given(VALUES, RATES, st.sampled_from(["time_data", "take/mics"]), st.booleans())
def test_hdf5_reads_back(save, values, rate, name, by_row):
    columns = np.c_[values, -values].astype(np.float32)
    file = save.hdf5("m.h5", {"sample_freq": rate}, **{name: columns.T if by_row else columns})
    for spec in (file, f"{file}:{name}", f"{file}:1,2"):
        found, samples = samples_of(spec)
        assert (found, samples.tolist()) == (rate, columns.tolist())


def test_a_long_hdf5_recording_is_never_held_whole(save):
    file = save.hdf5("long.h5", {"sample_freq": 51200}, time_data=np.ones((2**20, 2)))
    tracemalloc.start()
    total = sum(block.sum() for block in open_sound(file).stream())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 2**20
    assert peak < 6e6  # the file is 17 MB


def test_a_real_acoular_recording_loads(shared_data):
    file = shared_data / "formats" / "acoular" / "duct_six_microphones.h5"
    if not file.exists():
        pytest.skip("this copy of the public data has no Acoular file")
    rate, samples = samples_of(file)
    assert (rate, samples.shape) == (51200, (51200, 6))


@FEW
@given(VALUES, st.integers(0, 2), st.integers(0, 2))
def test_a_workbook_reads_back(save, values, above, left):
    rows = [["time (ms)", "S"], *([n / 8, value] for n, value in enumerate(values.tolist()))]
    sheet = [["Duct A"]] * above + [[None] * left + row for row in rows]
    response = read_paths(save.xlsx("h.xlsx", notes=[["by me"]], data=sheet), "primary")
    assert response.rate == 8000
    np.testing.assert_allclose(response.taps, [values], rtol=1e-14)


def test_sheets_and_columns_are_picked_and_settings_beside_them_are_read(save, taps):
    rows = [["P", "S", None, "fs", 8000]]
    rows += [[value, -value if n < 20 else None] for n, value in enumerate(taps)]
    file = save.xlsx("h.xlsx", Duct=rows, other=rows)
    response = read_paths(f"{file}:duct:S", "secondary")
    assert response.rate == 8000
    np.testing.assert_allclose(response.taps[0, 0], -taps * (np.arange(64) < 20))
    with pytest.raises(InputError, match="on 2 sheets: Duct, other"):
        taps_of(file)


def test_a_short_path_in_a_workbook_is_not_taken_for_settings(save, taps):
    rows = [["P", "S"], *([value, n if n < 3 else None] for n, value in enumerate(taps))]
    assert taps_of(f"{save.xlsx('h.xlsx', a=rows)}:S", 8000)[0, :4].tolist() == [0, 1, 2, 0]


def spectrum(save, name, hertz, head="", columns=3, gain=85):
    _, response = signal.freqz([0] * 16 + [0.6, 0.2], worN=hertz, fs=8000)
    table = np.c_[hertz, gain + 20 * np.log10(np.abs(response)), np.angle(response, deg=True)]
    rows = (" ".join(f"{value:.4f}" for value in row[:columns]) for row in table)
    return save.text(name, head + "\n".join(rows))


def oversized_workbook(save, _):
    with zipfile.ZipFile(save.folder / "h.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(2**26 + 1))
    return save.folder / "h.xlsx"


def edited(file, old, new):
    file.write_text(file.read_text().replace(old, new, 1))
    return file


OCTAVES, EVEN = np.geomspace(20, 3900, 200), np.arange(1, 513) * 7.8125
SPECTRA = [
    lambda s: spectrum(s, "S.frd", OCTAVES),
    lambda s: spectrum(s, "S.txt", OCTAVES, gain=0),
    lambda s: spectrum(s, "S.txt", EVEN, gain=0),
    lambda s: spectrum(s, "S.txt", EVEN, columns=2),
    lambda s: spectrum(s, "S.txt", EVEN[:5], "* Freq(Hz) SPL(dB) Phase(deg)\n*\n"),
    lambda s: s.npz("S.npz", freq=EVEN, mag_db=EVEN, phase=EVEN),
    lambda s: s.uff("S.uff", [EVEN + 1j], kind=4, axis=18),
    lambda s: edited(s.lvm("S.lvm", EVEN[:, None]), "X0", "X_Dimension\tFrequency\nX0"),
]


@pytest.mark.parametrize("make", SPECTRA)
def test_a_frequency_response_is_named_with_what_to_export(save, make):
    with pytest.raises(InputError, match=r"is a frequency response.*Export the impulse response"):
        taps_of(make(save), 8000)


REFUSED = {
    r"line 2: 'Q15\(0.5\)' is not a number": lambda s, h: s.text(
        "h.h", "int h[] = {1,\nQ15(0.5)};"
    ),
    "line 1: a value is missing": lambda s, h: s.text("h.h", "float h[] = {1.0,,2.0};"),
    "h has no closing brace": lambda s, h: s.c("h.h", h, after=""),
    "mixes numbers and rows": lambda s, h: s.text("h.h", "float h[2][2] = {{1, 2}, 3, 4};"),
    "does not show its rows": lambda s, h: s.text("h.h", "float h[2][N] = {1, 2, 3, 4};"),
    "line 3: '12' is not a number in radix 2": lambda s, h: s.text(
        "h.coe", "radix=2;\ncoefdata=\n12;"
    ),
    "lacks a line that a .coe": lambda s, h: s.text("h.coe", "coefdata=1,2;"),
    "semicolon among": lambda s, h: s.text("h.coe", "radix=10;\ncoefdata=1,2;\n3,\n4;"),
    "line 2, column 1, is not JSON": lambda s, h: s.text("h.json", '{"h": [1, 2,\n}'),
    "tap 1, counting from 0, is NaN": lambda s, h: s.text("h.json", "[1, null, 2]"),
    "h has 'n/a' as value 2": lambda s, h: s.json("h.json", {"h": [1, "n/a", 2]}),
    "cannot be read as JSON": lambda s, h: s.text("h.json", "[" * 100_000),
    "limit is 4,096": lambda s, h: s.json("h.json", {f"k{n}": n for n in range(5000)}),
    "line 17: 'n/a' lacks a number": lambda s, h: edited(s.lvm("h.lvm", h[:, None]), "0.75", "n/a"),
    "another rate": lambda s, h: edited(s.lvm("h.lvm", h[:, None], segments=2), "6.25", "1.25"),
    "promises 65 samples and holds 64": lambda s, h: edited(
        s.uff("h.uff", [h]), "  64  ", "  65  "
    ),
    "holds no whole dataset 58": lambda s, h: s.text("h.uff", "    -1\n    58\nmic\n"),
    "line 3: '#DIV/0!'": lambda s, h: s.xlsx("h.xlsx", a=[[0.5], [0.2], ["#DIV/0!"], [0.1]]),
    "bytes when unpacked": oversized_workbook,
    "cannot be read as a TDMS file": lambda s, h: s.binary("h.dat", b"TDSm" + bytes(99)),
    "Office file. Save it as .xlsx": lambda s, h: s.binary(
        "h.xlsx", b"\xd0\xcf\x11\xe0" + bytes(9) + b"1"
    ),
    "AAC audio. Convert it to WAV": lambda s, h: s.binary("memo", b"\0\0\0\x18ftypM4A \0\0\1"),
    "archive. Unpack": lambda s, h: s.binary("h.csv.gz", gzip.compress(b"1\n2\n")),
    "raw data.*WAV": lambda s, h: s.binary("h.raw", h.tobytes()),
    "any other format.*Export it as WAV": lambda s, h: s.binary("h.xyz", bytes(range(99))),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(save, taps, message):
    with pytest.raises(InputError, match=message) as refusal:
        taps_of(REFUSED[message](save, taps), 16000)
    assert str(save.folder) in str(refusal.value)


PATH = np.array([0, 0.5, -0.25, 0.125, 0.0625, 0, -0.03125])
WHOLE = {
    "c": lambda s: s.c(
        "d.h", PATH, "#define N 7\nconst q15_t g[2][1] = {{0xFF}, {1}};\nfloat h[N] = {", width=3
    ),
    "coe": lambda s: s.coe("d.coe", PATH * 64, 16, 8, "radix={};\ncoefficient_width=8;\ncoefdata="),
    "json": lambda s: s.json("d.json", {"s": {"h": PATH, "delay_ms": 1}, "fs": 16000}),
    "lvm": lambda s: s.lvm("d.lvm", PATH[:, None], times="One", segments=2),
    "uff": lambda s: s.uff("d.uff", [PATH]),
    "uff, binary": lambda s: s.uff("d.uff", [PATH], binary=1),
    "hdf5": lambda s: s.hdf5("d.h5", {"sample_freq": 16000.0}, time_data=PATH),
    "xlsx": lambda s: s.xlsx("d.xlsx", a=[["h", None, "fs", 16000], *np.tile(PATH, 3)[:, None]]),
}
PIECES = [
    *(bytes([byte]) for byte in b'\0\n\t ,;."-e09#/{}[]=x\xff'),
    b"nan",
    b"1e999",
    b"9" * 20,
    b"",
]
EDITS = st.lists(
    st.tuples(st.integers(0, 2**16), st.sampled_from([0, 1, 2, 9, 9999]), st.sampled_from(PIECES)),
    min_size=1,
    max_size=3,
)


def damaged(data, edits, in_place):
    data = bytearray(data)
    for place, count, piece in edits:
        start = place * 7919 % (len(data) + 1)
        data[start : start + (len(piece) if in_place and count < 99 else count)] = piece
    return bytes(data)


@pytest.fixture(scope="module", params=WHOLE)
def whole(request, save):
    file = WHOLE[request.param](save)
    return file, file.read_bytes()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(edits=EDITS)
def test_damage_gives_a_path_or_a_clear_error(whole, edits):
    file, data = whole
    file.write_bytes(data if file.suffix == ".xlsx" else damaged(data, edits, file.suffix == ".h5"))
    if file.suffix == ".xlsx":  # inside the archive, whose checksums would catch anything else
        with zipfile.ZipFile(file) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(file, "w") as archive:
            for name, part in members.items():
                archive.writestr(name, damaged(part, edits, False) if "sheet1" in name else part)
    try:
        outcome = taps_of(f"{file}:h" if file.suffix == ".h" else file, 16000)
    except InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert file.name in outcome
    else:
        assert np.isfinite(outcome).all()
        assert outcome.any()


def test_a_reader_loads_its_library_only_when_it_is_used():
    code = "import sys, ancrt.readers.responses; print({'openpyxl', 'pyuff'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
