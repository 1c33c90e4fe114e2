"""Fixtures for the tests of readers and profiles."""

import json
import struct

import h5py
import numpy as np
import openpyxl
import pytest
import pyuff
import soundfile
from scipy.io import savemat

RATE = 16000


class Saver:
    """Writes files into a test's folder as other programs do."""

    def __init__(self, folder):
        self.folder = folder

    def text(self, name, text, encoding="utf-8"):
        return self.binary(name, text.encode(encoding))

    def binary(self, name, data):
        (self.folder / name).write_bytes(data)
        return self.folder / name

    def audio(self, name, samples, rate=RATE, subtype="DOUBLE"):
        soundfile.write(self.folder / name, samples, rate, subtype)
        return self.folder / name

    def npy(self, name, values):
        np.save(self.folder / name, values)
        return self.folder / name

    def npz(self, name, **arrays):
        np.savez_compressed(self.folder / name, **arrays)
        return self.folder / name

    def mat(self, name, version="5", **arrays):
        savemat(self.folder / name, arrays, format=version, do_compression=True)
        return self.folder / name

    def mat73(self, name, **arrays):
        with h5py.File(self.folder / name, "w", userblock_size=512) as file:
            for key, values in arrays.items():
                file[key] = np.atleast_2d(values).T
                file[key].attrs["MATLAB_class"] = np.bytes_("double")
        with (self.folder / name).open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
        return self.folder / name

    def hdf5(self, name, attributes=None, **arrays):
        """The attributes go on the first dataset, as Acoular's rate does."""
        with h5py.File(self.folder / name, "w") as file:
            datasets = [file.create_dataset(key, data=values) for key, values in arrays.items()]
            datasets[0].attrs.update(attributes or {})
        return self.folder / name

    def json(self, name, document):
        return self.text(name, json.dumps(document, indent=1, default=np.ndarray.tolist))

    def xlsx(self, name, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(list(row))
        book.save(self.folder / name)
        return self.folder / name

    def c(self, name, values, before="const float h[] = {", style="{!r}f", width=8, after="};"):
        cells = [style.format(value) for value in np.ravel(values).tolist()]
        lines = [", ".join(cells[start : start + width]) for start in range(0, len(cells), width)]
        return self.text(name, before + "\n  " + ",\n  ".join(lines) + "\n" + after + "\n")

    def coe(self, name, values, radix, bits, head="radix={};\ncoefdata=\n"):
        style = {2: f"0{bits}b", 10: "d", 16: f"0{-(-bits // 4)}X"}[radix]
        words = [format(int(one) if radix == 10 else int(one) % 2**bits, style) for one in values]
        return self.text(name, head.format(radix) + ",\n".join(words) + ";\n")

    def lvm(self, name, columns, rate=RATE, times="No", marks=("\t", "."), segments=1):
        count = columns.shape[1]
        lines = [["LabVIEW Measurement"], ["Writer_Version", 2], ["X_Columns", times]]
        lines.append(["***End_of_Header***"])

        def row(first, cells, between):
            spread = [part for cell in cells for part in (between, cell)][1:]
            return [first, *(spread if times == "Multi" else cells)]

        for places in np.array_split(np.arange(len(columns)), segments):
            lines += [[""], ["Channels", count]]
            header = {"Samples": len(places), "X0": f"{places[0] / rate:.16E}"}
            header["Delta_X"] = f"{1 / rate:.6f}" if rate < 10_000 else f"{1 / rate:.6E}"
            lines += [row(key, [value] * count, "") for key, value in header.items()]
            lines.append(["***End_of_Header***"])
            lines.append(
                [*row("X_Value", [f"mic{n + 1}" for n in range(count)], "X_Value"), "Comment"]
            )
            for place in places:
                time = "" if times == "No" else f"{place / rate:.6f}"
                lines.append(row(time, columns[place].tolist(), time))
        cells = ([str(cell).replace(".", marks[1]) for cell in line] for line in lines)
        return self.text(name, "".join(marks[0].join(line) + "\n" for line in cells))

    def uff(self, name, signals, rate=RATE, binary=0, kind=1, axis=17):
        (self.folder / name).unlink(missing_ok=True)
        file = pyuff.UFF(str(self.folder / name))
        for number, samples in enumerate(signals, 1):
            record = {"type": 58, "binary": binary, "func_type": kind, "id1": f"mic{number}"}
            record |= {"rsp_node": number, "rsp_dir": 1, "ref_node": 0, "ref_dir": 0}
            record |= {"data": np.array(samples), "x": np.arange(len(samples)) / rate}
            record |= {"abscissa_spacing": 1, "abscissa_spec_data_type": axis}
            record |= {"ordinate_spec_data_type": 21, "orddenom_spec_data_type": 0}
            file.write_sets(record, mode="add")
        return self.folder / name

    def pir(self, name, taps, rate=RATE):
        header = b"PIR\0".ljust(24, b"\0") + struct.pack("<ii", rate, len(taps))
        return self.binary(name, header.ljust(80, b"\0") + np.asarray(taps, "<f4").tobytes())

    def rew(self, name, samples, zero=0.0, normalised=False, minimum_phase=False):
        peak = float(np.abs(samples).max())
        lines = [
            "* Impulse Response data saved by REW V5.31",
            f"* IR is {'' if normalised else 'not '}normalised",
            "* IR window has not been applied",
            f"* IR is {'' if minimum_phase else 'not '}the min phase version",
            f"{peak} // Peak value before normalisation",
            f"{np.abs(samples).argmax()} // Peak index",
            f"{len(samples)} // Response length",
            "6.25E-5 // Sample interval (seconds)",
            f"{-zero / RATE} // Start time (seconds)",
            "* Data start",
            *map(str, samples / peak if normalised else samples),
        ]
        return self.text(name, "\n".join(lines) + "\n")


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    return Saver(tmp_path_factory.mktemp("files"))


@pytest.fixture(scope="session")
def taps():
    """A path with a delay of five samples, and values that every format holds exactly."""
    decay = np.random.default_rng(1).uniform(-0.4, 0.4, 58) * 0.9 ** np.arange(58)
    return np.round(np.concatenate([np.zeros(5), [0.75], decay]) * 2**15) / 2**15
