"""What a file holds is used, or a note says that it is not."""

import numpy as np
import pytest

import ancrt
from ancrt.errors import InputError
from ancrt.readers.responses import read_paths
from ancrt.readers.sound import open_sound
from ancrt.sim.recorded_pair import matched_pair

COUNT = 40
TIME, MIC = np.arange(COUNT) / 8000, np.round(np.sin(np.arange(COUNT)), 3)
RAMP, CURVE = 1500 + 0.5 * np.arange(COUNT), 1500 + 0.25 * np.arange(COUNT) ** 2


def table(save, heading, *columns, name="take.csv"):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    return save.text(name, "\n".join([heading, *rows]))


def read(spec):
    sound = open_sound(spec, all_channels=True, file_rate=8000)
    return np.concatenate(list(sound.stream())).T.tolist(), " ".join(sound.notes)


@pytest.mark.parametrize("rising", [RAMP, CURVE])
@pytest.mark.parametrize("heading", ["time_s,rpm,mic", "t,Lüfter,p", "t,flow (m/s),p", ""])
def test_a_rising_column_beside_the_times_is_a_channel(save, heading, rising):
    assert read(table(save, heading, TIME, rising, MIC))[0] == [rising.tolist(), MIC.tolist()]


def test_a_rising_first_column_is_a_channel_if_its_heading_says_so(save):
    assert read(table(save, "rpm,mic", RAMP, MIC))[0] == [RAMP.tolist(), MIC.tolist()]
    assert "czas only rises, and is taken as time" in read(table(save, "czas,mic", TIME, MIC))[1]


def test_times_that_are_repeated_are_no_channel_and_must_agree(save):
    assert read(table(save, "", TIME, MIC, 1000 * TIME, -MIC))[0] == [MIC.tolist(), [*-MIC]]
    assert read(table(save, "t,a,t,b", TIME, MIC, TIME, -MIC))[1] == ""
    assert "column 3 differ" in read(table(save, "t,a,t,b", TIME, MIC, TIME + 0.001, -MIC))[1]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("0.1,0.2\n,\n0.3,0.1\n-0.1,0.0\n", "blank lines, from line 2"),
        ("0.1,a\n-0.2,b\n0.3,c\n0.1,d\n", "column 2 holds text"),
        ("start,0.25\n0.1,0.2\n-0.3,0.1\n0.1,0.3\n", "'start,0.25' is taken as its heading"),
        ("A (mV),B (V)\n0.1,0.2\n-0.3,0.1\n0.1,0.3\n", "in V and mV"),
        ("# delay = 3 ms\n0.1\n-0.3\n0.1\n", "delay (ms) is not used"),
    ],
)
def test_what_a_table_leaves_out_gets_a_note(save, text, said):
    assert said in read(save.text("take.csv", text))[1]


@pytest.mark.parametrize(
    "row", ['"1,500.25",0.5', "1 500,25;0,5", "1\u00a0500.25\t0.5", "1'500.25;0.5"]
)
def test_a_thousands_separator_makes_no_channel(save, row):
    assert read(save.text("take.csv", f"{row}\n" * 4))[0] == [[1500.25] * 4, [0.5] * 4]


def test_a_first_row_with_a_word_in_one_cell_is_no_heading(save):
    with pytest.raises(InputError, match="line 2"):
        read(save.text("take.csv", "a,b\nabout 0.1,0.25\n0.1,0.2\n-0.3,0.1\n0.1,0.3\n"))


def test_a_value_never_slips_into_an_empty_cells_column(save):
    with pytest.raises(InputError, match=r"line 3.*empty cell"):
        read(save.text("take.txt", "0.1\t0.2\t\n-0.3\t0.1\t\n0.1\t\t0.4\n0.2\t\t0.1\n"))


def test_a_sheets_column_with_only_a_heading_is_named(save):
    rows = [["left", "centre", "right"], *([n % 3 / 9, None, n % 2 / 9] for n in range(40))]
    sound = open_sound(save.xlsx("gap.xlsx", take=rows), file_rate=500, all_channels=True)
    assert sound.channels == 2
    assert any("headed centre holds no numbers" in note for note in sound.notes)


def test_a_labview_channel_that_starts_with_an_empty_cell_is_not_lost(save):
    file = save.lvm("take.lvm", np.column_stack([MIC, MIC + 7]))
    file.write_text(file.read_text().replace("\t7.0\n", "\t\n", 1))
    with pytest.raises(InputError, match="lacks a number"):
        read(file)


def test_a_setting_beside_a_row_of_samples_costs_no_sample(save):
    rows = [[None, None, value] for value in MIC]
    rows[3] = ["gain", 2, MIC[3]]
    samples, notes = read(save.xlsx("take.xlsx", take=rows, setup=[["delay", 3]]))
    assert samples == [MIC.tolist()]
    assert "column 2" in notes
    assert "sheet setup" in notes


@pytest.mark.parametrize("beside", [{"latency": 64}, {"delay": np.arange(400.0)}])
def test_a_delay_of_any_size_or_shape_is_named(save, taps, beside):
    file = save.npz("h.npz", h=taps, fs=8000, **beside)
    assert next(iter(beside)) in read_paths(f"{file}:h", "primary").notes[0]


def test_two_files_that_start_at_other_times_get_a_note(save):
    first = open_sound(table(save, "t,p", TIME, MIC))
    second = open_sound(table(save, "t,p", TIME + 0.002, MIC, name="late.csv"))
    assert "late.csv starts 2 ms after take.csv" in matched_pair(first, second)[0].notes[0]


def test_the_library_passes_its_notes_on_as_warnings(save, taps):
    file = save.npz("h.npz", h=taps, fs=8000, gain=2)
    with pytest.warns(UserWarning, match="gain = 2 is not used"):
        ancrt.load_duct(primary=file, secondary=file)


@pytest.mark.parametrize(
    "use",
    [
        "void start(void) { arm_fir_init_f32(&fir, 64, (float32_t *)&h[0], state, 1); }",
        "arm_fir_instance_f32 fir = {64, state, h};",
        "void start(void) { arm_lms_norm_init_f32(&lms, 64, h, state, 0.1f, 1); }",
    ],
)
def test_taps_that_are_given_to_cmsis_are_read_in_its_order(save, taps, use):
    read = read_paths(save.c("h.c", taps[::-1], after="};\n" + use), "primary", 8000)
    assert read.taps.tolist() == [taps.tolist()]
    assert "in reverse" in read.notes[0]


def test_only_a_path_that_looks_reversed_gets_a_warning(save, taps):
    backwards = save.audio("backwards.wav", taps[::-1])
    with pytest.warns(UserWarning, match="backwards.wav looks reversed"):
        ancrt.load_duct(secondary=backwards, tell=print)
    linear_phase, late = np.sinc(np.arange(-50, 51) / 4), np.pad(taps, (500, 0))
    for path in (taps, linear_phase, late, np.eye(20)[19]):
        assert read_paths(save.audio("h.wav", path), "primary").doubt is None


def test_a_range_picks_channels_in_the_order_given(save):
    samples = np.arange(4000.0).reshape(100, 40) / 4096
    for file in (save.audio("take.wav", samples, 8000), save.npz("take.npz", x=samples)):
        assert read(f"{file}:7-38")[0] == samples.T[6:38].tolist()
        assert read(f"{file}:9, 2-3")[0] == samples.T[[8, 1, 2]].tolist()
        taps = read_paths(f"{file}:2-4", "primary", 8000).taps
        assert taps.tolist() == samples.T[1:4].tolist()


@pytest.mark.parametrize(
    ("pick", "said"),
    [
        ("5-2", "Write 2-5"),
        ("1-33", "up to 32"),
        ("1-3,2", "each once"),
        ("39-41", "no channel 41"),
    ],
)
def test_a_bad_range_is_refused(save, pick, said):
    with pytest.raises(InputError, match=said):
        read(f"{save.audio('take.wav', np.ones((100, 40)))}:{pick}")
