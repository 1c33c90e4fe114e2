"""A recorded run as the input of a replay."""

from ancrt.errors import InputError
from ancrt.readers.sound import Sound
from ancrt.runs.run_folder import Run
from ancrt.sim.duct import Duct, speakers_only
from ancrt.sim.recorded_pair import silence_like


def rerun_inputs(run: Run) -> tuple[Sound, Duct, Sound]:
    """The noise, the duct and the disturbance, which stands in for a primary path.

    The speakers' paths are a replay's true ones, or those that a live run last identified.
    """
    if not run.samples:
        raise InputError(
            f"{run.folder} holds no audio to replay. Name a run that reached control, or give "
            "its paths to a replay of a recording with --secondary-model."
        )
    if true_paths := run.true_paths:
        _, secondary, feedback = true_paths
    elif model := run.target_model:
        secondary, feedback = model.secondary, model.feedback
    else:
        raise InputError(f"{run.folder} holds no paths to replay through. Copy the whole folder.")
    duct = speakers_only(run.info.duct, run.info.rate, secondary, feedback, run.info.references)
    disturbance = run.sound("disturbance")
    return run.sound("noise") if duct.references else silence_like(disturbance), duct, disturbance
