"""Name a format that is not read, and say what to export in its place."""

from pathlib import Path

from ancrt.errors import InputError
from ancrt.readers.formats.raw import RAW_SUFFIXES, STATE_FORM

TO_SHEET = "Save it as .xlsx or CSV"
TO_WAV = "Convert it to WAV, as with `ffmpeg -i FILE out.wav`"
TO_TIME_DATA = "Export the time data as WAV, UFF 58 or text"
TO_RESPONSE = "Export the impulse response as WAV or text"
TO_ARRAY = "Save the samples with numpy.savez, or as CSV"
UNPACK = "Unpack it, and name a file from inside"

# The suffixes; what such a file may begin with; its name; and the cure.
FORMATS: tuple[tuple[str, tuple[bytes, ...], str, str], ...] = (
    (".xls", (b"\xd0\xcf\x11\xe0",), "an old or password-protected Office file", TO_SHEET),
    (".ods .xlsb .numbers", (), "a spreadsheet of a kind that is not read", TO_SHEET),
    (".docx .odt .rtf .pdf", (b"%PDF", b"{\\rtf"), "a document", "Save the numbers as plain text"),
    (".png .jpg .jpeg .fig", (b"\x89PNG", b"\xff\xd8\xff"), "a picture", "Export its data as CSV"),
    (".m4a .mp4 .aac .mov .3gp", (), "MPEG-4 or AAC audio", TO_WAV),
    (
        ".wma .webm .mkv .amr .ape .wv",
        (b"\x1aE\xdf\xa3",),
        "audio of a kind that is not read",
        TO_WAV,
    ),
    (".aup .aup3", (), "an Audacity project", "Export the audio as WAV"),
    (".tdm .tdx", (), "an NI TDM file", "Export it as TDMS, .lvm, CSV or WAV"),
    (".tdms_index", (b"TDSh",), "only the index of a TDMS file", "Name the .tdms file beside it"),
    (".mdat", (), "a Room EQ Wizard measurement", "Use its 'Export impulse response as text'"),
    (".mls .crp .tim .wmb .etm", (), "a loudspeaker analyser's own file", TO_RESPONSE),
    (".frd .zma .frq", (), "a frequency response", TO_RESPONSE + ", with its delay"),
    (".hdf", (), "a HEAD acoustics or HDF4 file", TO_TIME_DATA),
    (".pti .bkc", (), "a Brüel & Kjær recording", TO_TIME_DATA),
    (".dxd .d7d .dxz", (), "a Dewesoft recording", TO_TIME_DATA),
    (".ldsf .lms", (), "a Simcenter Testlab file", TO_TIME_DATA),
    (".mf4 .mdf", (b"MDF     ",), "an ASAM MDF file", TO_TIME_DATA),
    (".mif", (), "a memory initialisation file", "Save one value a line, or as .coe"),
    (".slx .mdl .fda", (), "a Simulink model or a filter design", "Save the taps in a .mat file"),
    (".pt .pth .safetensors", (), "a file of tensors", TO_ARRAY),
    (".parquet .feather", (b"PAR1", b"ARROW1"), "a Parquet or Arrow table", TO_ARRAY),
    (".xml .html .htm .yaml .yml .toml", (b"<?xml",), "markup, which is not read", TO_ARRAY),
    (".wfm .isf .trc", (), "an oscilloscope's own file", "Save the waveform as CSV"),
    (RAW_SUFFIXES, (), "raw data, which does not say its form", STATE_FORM),
    (
        ".zip .gz .7z .rar .tar .xz .bz2",
        (b"\x1f\x8b", b"7z\xbc\xaf", b"Rar!"),
        "an archive",
        UNPACK,
    ),
)


def unread_format(path: Path, head: bytes) -> InputError | None:
    """The refusal for a file that no reader could read, if its kind is known."""
    suffix = ".mp4" if head[4:8] == b"ftyp" else path.suffix.lower()
    by_start = [entry for entry in FORMATS if head.startswith(entry[1])]
    for _, _, name, cure in by_start or [one for one in FORMATS if suffix in one[0].split()]:
        return InputError(f"{path} is {name}. {cure}.")
    return None
