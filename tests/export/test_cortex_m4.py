"""Each header on an emulated Cortex-M4F. With `-s`, this prints the figures of the manual."""

import os
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from board_bench import CONTROLLING, SOURCES, STRICT, CompiledBoard, roar

from ancrt.dsp.spectral import lengthened
from ancrt.exports.adaptive_design import adaptive_design
from ancrt.exports.adaptive_header import ADAPTIVE_HEADER, adaptive_header
from ancrt.exports.board_cost import adaptive_cost, fixed_cost, q15_cost
from ancrt.exports.board_filter import filter_of
from ancrt.exports.board_rules import RULES, board_rule
from ancrt.exports.drifting_duct import DriftingDuct
from ancrt.exports.excerpt import excerpt_of
from ancrt.exports.filter_files import write_files

TOOLS = "arm-none-eabi-gcc", "qemu-system-arm"
pytestmark = pytest.mark.skipif(
    not (all(map(shutil.which, TOOLS)) or os.environ.get("CI")),
    reason="needs Debian's gcc-arm-none-eabi and qemu-system-arm; scripts/setup dev installs them",
)
PAGE = Path(__file__).parents[2] / "docs" / "export-design.md"
M4F = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
BARE = ["-ffreestanding", "-nostdlib", "-Wl,--section-start=.vectors=0,-Ttext=0x100,-e,start"]
# Each instruction moves the emulated time on by 2^6 ns, and the processor's clock is 25 MHz.
INSTRUCTIONS_PER_TICK = 40 / 64
TAPS, MODEL_TAPS = 500, 256


def sized(paths):
    return lengthened(paths, MODEL_TAPS)[..., :MODEL_TAPS]


@pytest.fixture(scope="module")
def design(pipe_run):
    fixed = filter_of(pipe_run)
    found = adaptive_design(fixed, DriftingDuct(fixed, excerpt_of(pipe_run, fixed)), TAPS, None)
    start = replace(found.start, feedback=sized(found.start.feedback))
    paths = {"secondary": sized(found.secondary), "probe_paths": sized(found.probe_paths)}
    return replace(found, start=start, **paths)


def emulated(folder, kind, heard):
    """The speaker's samples, the instructions that each took, and the bytes of state."""
    build = [TOOLS[0], "-std=c99", *STRICT, *M4F, *BARE, "-Wl,-Tbss=0x20000000,--fatal-warnings"]
    source = [f"-D{kind}", f"-I{folder}", SOURCES / "cortex_m4.c", "-lgcc", "-o", "board.elf"]
    subprocess.run([*build, *source], cwd=folder, check=True)
    heard.tofile(folder / "heard.bin")
    machine = ["-M", "mps2-an386", "-nic", "none", "-display", "none", "-icount", "shift=6"]
    command = [TOOLS[1], *machine, "-semihosting", "-kernel", "board.elf"]
    subprocess.run(command, cwd=folder, check=True, timeout=300, stdin=subprocess.DEVNULL)
    played, ticks = np.fromfile(folder / "played.bin", np.float32).reshape(-1, 2).T
    symbols = subprocess.check_output(["arm-none-eabi-nm", "-S", "board.elf"], cwd=folder)
    state_bytes = int(re.search(rb"(\w+) b anc\n", symbols)[1], 16)
    return played, ticks * INSTRUCTIONS_PER_TICK, state_bytes


@pytest.mark.parametrize("name", ["anc_filter.h", "anc_q15.h", *RULES])
def test_it_gives_the_pcs_output_at_the_documented_cost(design, tmp_path, name):
    if name in RULES:
        kind, seconds, rule = "ADAPTIVE", 4, board_rule(name, design, {})
        (tmp_path / ADAPTIVE_HEADER).write_text(adaptive_header(design, rule))
        cost = adaptive_cost(design, rule)
    else:
        kind, seconds = "Q15" if "q15" in name else "FIXED", 1
        write_files(design.start, tmp_path)
        cost = (q15_cost if kind == "Q15" else fixed_cost)(design.start)
    on_pc = CompiledBoard(tmp_path, kind).play(roar(seconds))
    assert on_pc.quieter_db(0.3) > 3
    played, instructions, state_bytes = emulated(tmp_path, kind, on_pc.heard)
    np.testing.assert_array_equal(played, on_pc.played[:, 0])
    assert cost.state_bytes == state_bytes

    last = slice(-1000, None)
    assert kind != "ADAPTIVE" or np.all(on_pc.stages[last] == CONTROLLING)
    found = [cost.multiplies, instructions[last].mean(), instructions.max(), state_bytes / 1e3]
    print(name, *(f"{figure:.1f}" for figure in found))
    row = re.search(rf"^\| `{name}` \|((?: [\d,.]+ \|){{4}})$", PAGE.read_text("utf-8"), re.M)
    stated = [float(cell) for cell in row[1].replace(",", "").split("|")[:-1]]
    assert stated == pytest.approx(found, rel=0.15)  # other compilers differ a little
