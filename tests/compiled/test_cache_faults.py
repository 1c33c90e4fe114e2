"""The cache of compiled code is only ever a help."""

import os
import subprocess
import sys

import pytest

REPLAY = ["-m", "ancrt", "replay", "pink"]
SMALL = """
from ancrt.compiled.kernel import announcing_compilation
from ancrt.dsp.ring import synchronise
with announcing_compilation(lambda: print("Compiling")):
    synchronise()
"""
SEVERAL = """
from ancrt.compiled.kernel import announcing_compilation
from ancrt.controllers.long_filter.compiling import compile_solvers
with announcing_compilation(lambda: print("Compiling")):
    compile_solvers()
"""


@pytest.fixture
def start(tmp_path):
    def start(*arguments, own_cache=True):
        return subprocess.Popen(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=os.environ | ({"NUMBA_CACHE_DIR": str(tmp_path / "cache")} if own_cache else {}),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )

    return start


def compiled(process):
    output, _ = process.communicate()
    assert process.returncode == 0, output
    return "Compiling" in output


def cache_files(folder):
    return sorted(file for file in (folder / "cache").rglob("*") if file.is_file())


def test_a_second_replay_compiles_nothing(start):
    compiled(start(*REPLAY, own_cache=False))  # an empty cache would take half a minute
    assert not compiled(start(*REPLAY, own_cache=False))


def test_two_first_runs_at_once_work_and_so_does_one_after_every_file_is_cut(start, tmp_path):
    assert any([compiled(one) for one in [start("-c", SEVERAL), start("-c", SEVERAL)]])  # noqa: C419
    assert not compiled(start("-c", SEVERAL))
    for number, file in enumerate(cache_files(tmp_path)):
        os.truncate(file, number % 2 * file.stat().st_size // 2)
    assert compiled(start("-c", SEVERAL))
    assert not compiled(start("-c", SEVERAL))


def test_code_with_a_flipped_bit_is_not_run(start, tmp_path):
    assert compiled(start("-c", SMALL))
    (file,) = cache_files(tmp_path)
    code = bytearray(file.read_bytes())
    code[len(code) // 2] ^= 1
    file.write_bytes(code)
    assert compiled(start("-c", SMALL))


def test_a_failed_write_is_passed_over_and_leaves_nothing(start, tmp_path):
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert compiled(start("-B", "-c", full_disk + SMALL))
    assert cache_files(tmp_path) == []
