"""The doctor, for a run or a recording."""

import os
from pathlib import Path
from typing import Any

from ancrt.analysis.diagnosis.examination import Examination, Finding
from ancrt.analysis.diagnosis.findings import diagnose
from ancrt.api.arguments import FileOrArray, as_sound
from ancrt.errors import InputError
from ancrt.profiles.schema import DEFAULT_CONTROL_RATE
from ancrt.readers.given_arrays import signal_rate
from ancrt.runs.examine_run import examine_run
from ancrt.runs.run_folder import Run, open_run
from ancrt.sim.duct import Duct
from ancrt.sim.examine_pair import record_of
from ancrt.sim.recorded_pair import matched_pair
from ancrt.sim.replay import require_disturbance
from ancrt.ui.doctor_lines import finding_label
from ancrt.ui.text import plain


class Findings(list[Finding]):
    def __repr__(self) -> str:
        return "\n".join(finding_label(one) + plain(one.text) for one in self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))  # or a notebook would show it as a plain list


def doctor(
    source: Run | FileOrArray | None,
    disturbance: FileOrArray | None = None,
    duct: Duct | None = None,
    *,
    rate: int | None = None,
) -> Findings:
    """Say what a run or a recording allows, and what to move or change, as `ancrt doctor` does.

    Args:
        source: A `Run` or its folder. With `disturbance`, what the references recorded, or None.
        disturbance: What the error microphones recorded, with the speakers off.
        duct: The speakers' paths for that recording, if they are known.
        rate: The rate of arrays, if there is no duct to give it.

    Returns:
        A list of findings, each with a `grade`, a `topic` and a `text`. It prints as a table.
    """
    if disturbance is not None:
        return Findings(diagnose(_examine_recording(source, disturbance, duct, rate)))
    if isinstance(source, str | Path) and os.path.isdir(source):
        source = open_run(source)
    if not isinstance(source, Run):
        raise InputError("The doctor takes a run, or a recorded reference and its disturbance.")
    return Findings(diagnose(examine_run(source)))


def _examine_recording(
    noise: Run | FileOrArray | None, disturbance: FileOrArray, duct: Duct | None, rate: int | None
) -> Examination:
    if isinstance(noise, Run):
        raise InputError("A run brings its own disturbance. Leave that argument out.")
    given = {"noise": noise, "disturbance": disturbance}
    given = {role: sound for role, sound in given.items() if sound is not None}
    rate = duct.rate if duct else rate
    if not (rate or all(isinstance(one, str | Path) or signal_rate(one) for one in given.values())):
        raise InputError("An array carries no sample rate. Give rate, or a duct.")
    sounds = [as_sound(sound, rate or 0, role) for role, sound in given.items()]  # type: ignore[arg-type]
    references = 0 if noise is None else sounds[0].channels
    sounds = list(matched_pair(*sounds)) if references else sounds
    rate = rate or min(DEFAULT_CONTROL_RATE, *(sound.rate for sound in sounds))
    if duct:
        require_disturbance(sounds[-1], duct)
    model = duct.with_references(references).exact_model if duct else None
    return Examination(rate, record_of(sounds, references, rate), model, simulated=True)
