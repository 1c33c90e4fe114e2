"""The states of a run, and every transition between them. docs/architecture.md draws this table."""

from enum import Enum, auto

from ancrt.engine.telemetry import Stage


class RunState(Enum):
    IDENTIFYING = auto()  # a probe plays, and nothing else
    CONTROLLING = auto()
    LISTENING = auto()  # muted for a moment, to hear the noise alone
    MEASURING = auto()  # a probe hides under the noise, for about a second
    WAITING = auto()  # silent, until the paths may be identified again


class Outcome(Enum):
    DONE = auto()  # the state has done what it is for
    MUTED = auto()  # by the loudness guard, or because a new noise has begun
    PATHS_IN_DOUBT = auto()
    FAILED = auto()


TRANSITIONS = {
    (RunState.IDENTIFYING, Outcome.DONE): RunState.CONTROLLING,
    (RunState.IDENTIFYING, Outcome.FAILED): RunState.WAITING,
    (RunState.CONTROLLING, Outcome.MUTED): RunState.LISTENING,
    (RunState.CONTROLLING, Outcome.PATHS_IN_DOUBT): RunState.MEASURING,
    (RunState.CONTROLLING, Outcome.FAILED): RunState.WAITING,
    (RunState.LISTENING, Outcome.DONE): RunState.CONTROLLING,
    (RunState.LISTENING, Outcome.PATHS_IN_DOUBT): RunState.MEASURING,
    (RunState.LISTENING, Outcome.FAILED): RunState.WAITING,
    (RunState.MEASURING, Outcome.DONE): RunState.CONTROLLING,
    (RunState.MEASURING, Outcome.MUTED): RunState.LISTENING,
    (RunState.MEASURING, Outcome.FAILED): RunState.WAITING,
    (RunState.WAITING, Outcome.DONE): RunState.IDENTIFYING,
}


class Status:
    """What the states tell the supervisor, for the dashboard."""

    def __init__(self) -> None:
        self.show(Stage.IDENTIFYING)
        self.needs_noise = False  # for the latest probe

    def show(self, stage: Stage, note: str = "", progress: float | None = None) -> None:
        self.stage, self.note, self.progress = stage, note, progress
