"""The one way into a file of samples. What it begins with counts for more than its extension."""

from ancrt.errors import InputError
from ancrt.readers.checks import (
    MOST_TEXT_BYTES,
    MOST_TEXT_LINES,
    MOST_TEXT_VALUES,
    reading,
    require_file,
    require_size,
)
from ancrt.readers.decoding import HEAD_BYTES, is_text, read_text
from ancrt.readers.formats import arta, fixed_point, hdf5, matlab, numpy_files, raw, sofa, tdms
from ancrt.readers.formats.audio import read_audio
from ancrt.readers.formats.contents import Contents, Found, Source, picked_columns
from ancrt.readers.formats.ita import with_ita_objects
from ancrt.readers.formats.json_files import is_json, json_variables
from ancrt.readers.formats.labview import is_lvm, read_lvm
from ancrt.readers.formats.rew import is_rew, read_rew
from ancrt.readers.formats.source_code import code_variables
from ancrt.readers.formats.table import read_table
from ancrt.readers.formats.universal import is_uff, read_uff
from ancrt.readers.formats.unread import unread_format
from ancrt.readers.formats.variables import pick_variable
from ancrt.readers.formats.workbook import is_workbook, read_workbook

TEXT_SUFFIXES = {".txt", ".csv", ".tsv", ".json", ".lvm", ".coe", ".h"}
# Some of these begin with text, and so would pass for it.
AUDIO_SUFFIXES = {".wav", ".flac", ".ogg", ".mp3", ".aif", ".aiff", ".nist", ".sph", ".pvf"}
SPECTRUM_SUFFIXES = {".frd", ".zma"}


def read_contents(source: Source, most_lines: int = MOST_TEXT_LINES) -> Found:
    """What the file holds, and the channels, from 1, that follow its name."""
    require_file(source.path)
    with reading(source.path, "a file"), source.path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if raw.is_raw(source, head):
        return raw.read_raw(source)
    if head.startswith(tdms.SIGNATURE):
        return tdms.read_tdms(source)
    refusal = unread_format(source.path, head)
    if refusal and source.path.suffix.lower() in SPECTRUM_SUFFIXES:
        raise refusal
    try:
        return _read(source, head, most_lines)
    except InputError as error:
        raise refusal or error from None


def _read(source: Source, head: bytes, most_lines: int) -> Found:
    path, suffix = source.path, source.path.suffix.lower()
    if head.startswith(numpy_files.ZIP_SIGNATURE) and not is_text(head):
        if is_workbook(path):
            return read_workbook(source)
        return pick_variable(source, numpy_files.npz_variables(path))
    if hdf5.is_hdf5(path):
        if sofa.is_sofa(path):
            return sofa.read_sofa(source)
        return pick_variable(source, with_ita_objects(source, hdf5.hdf5_variables(path)))
    if (head.startswith(b"MATLAB 5") or suffix == ".mat") and not is_text(head):
        return pick_variable(source, with_ita_objects(source, matlab.mat_variables(path)))
    if head.startswith(numpy_files.NPY_SIGNATURE):
        return _unnamed(source, numpy_files.read_npy(path))
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{source} is a Git LFS pointer. Fetch the file with `git lfs pull`.")
    if head.startswith(arta.SIGNATURE) or suffix == ".pir":
        return _unnamed(source, arta.read_pir(path, head))
    if suffix in (".npy", ".npz", ".pkl", ".pickle"):
        raise InputError(
            f"{source} is not a NumPy array, and pickles are never loaded. Save it with numpy.save."
        )
    if is_uff(path, head):
        return read_uff(source)
    if suffix in TEXT_SUFFIXES or (is_text(head) and suffix not in AUDIO_SUFFIXES):
        return _from_text(source, read_text(path, MOST_TEXT_BYTES), most_lines)
    return _unnamed(source, read_audio(path))


def _from_text(source: Source, text: str, most_lines: int) -> Found:
    require_size(source, text.count("\n"), most_lines, "lines")
    # A number can bring two of these: its separator and a decimal comma.
    require_size(source, sum(map(text.count, ",;\t")), 2 * MOST_TEXT_VALUES, "separators")
    if is_json(source, text):
        return pick_variable(source, json_variables(source, text))
    if is_lvm(text):
        return _unnamed(source, read_lvm(source, text))
    if fixed_point.is_coe(source, text):
        return _unnamed(source, fixed_point.read_coe(source, text))
    if (variables := code_variables(source, text)) is not None:
        return pick_variable(source, variables)
    if words := fixed_point.read_bare_words(source, text):
        return _unnamed(source, words)
    lines = text.split("\n")
    return _unnamed(source, read_rew(source, lines) if is_rew(lines) else read_table(source, lines))


def _unnamed(source: Source, contents: Contents) -> Found:
    return contents, picked_columns(source, contents.labels)
