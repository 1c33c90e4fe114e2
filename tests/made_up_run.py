"""A run whose figures are known without any controller: white noise, turned down by a set gain."""

import numpy as np

from ancrt.engine.telemetry import Event, Frame, RunInfo, Stage, Update
from ancrt.paths.model import PathModel
from ancrt.runs.run_writer import RunWriter

RATE = 4000
AWKWARD_NAME = "<b>[red]=1+1.wav"
TRIP = Event(1.0, "wrong-model", "The duct got <i>louder</i> [bold].", guard=True)


def run_info(mode="replay", channels=1, seconds=4.0, source=AWKWARD_NAME):
    return RunInfo(mode, source, "test duct", "fxnlms", "auto", RATE, channels, channels, seconds)


def updates(info, gain=0.1, **fields):
    """No control for a second, and then the residual is `gain` times the disturbance."""
    random, channels = np.random.default_rng(0), info.microphones
    for tick in range(1, round(10 * info.seconds) + 1):
        noise = 0.1 * random.standard_normal(RATE // 10)
        disturbance = np.tile(noise[:, None], channels)
        scale = gain if tick > 10 else 1.0
        anr_db = float(20 * np.log10(scale))
        frame = Frame(
            tick / 10,
            Stage.CONTROLLING,
            anr_db=anr_db,
            microphone_anr_db=[anr_db - index for index in range(channels)],
            levels_db=[-20.0] * (1 + 2 * channels),
            clipped=[False] * (1 + 2 * channels),
            switched=tick > 20,
            events=[TRIP] if tick == 10 else [],
        )
        vars(frame).update(fields)
        residual = scale * disturbance
        yield Update(frame, noise, noise, residual - disturbance, residual, disturbance)


def open_writer(folder, info):
    writer = RunWriter(folder, info, {"controller": info.controller, "taps": 16})
    writer.save_model(PathModel(RATE, np.eye(info.microphones)[:, :, None]))
    return writer


def record(folder, info, gain=0.1, **summary):
    writer = open_writer(folder, info)
    for update in updates(info, gain):
        writer.add(update)
    return writer.finish(None, **summary)
