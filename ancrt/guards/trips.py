"""What a muting showed to be at fault, and what cures it."""

from dataclasses import dataclass

from ancrt.guards.loudness import ACCOUNTS_FOR, SLOW_LOUD, Powers

FELL = 1.7  # of power: a steady noise scatters by less between two short windows


@dataclass(frozen=True)
class Trip:
    """A fault in plain words."""

    kind: str
    cause: str
    cure: str
    paths_at_fault: bool


WRONG_MODEL = Trip(
    "wrong-model",
    "The speaker does not reach the error microphone as the secondary-path model says",
    "Check the speaker's wires and the microphones' places, and identify the path again",
    paths_at_fault=True,
)
HOWL = Trip(
    "howl",
    "The speaker is howling through the reference microphone",
    "Identify the feedback path, or move the reference microphone away from the speaker",
    paths_at_fault=True,
)
LOUDER = Trip(
    "louder",
    "The filter made the duct louder",
    "Use a smaller step or the default controller, and check the rig with ancrt doctor",
    paths_at_fault=False,
)
RUNAWAY = Trip(
    "runaway",
    "The filter's weights ran away",
    "Use a smaller step, or --tuning auto",
    paths_at_fault=False,
)


def dead_microphone(index: int) -> Trip:
    cause = f"Error microphone {index + 1} has fallen silent"
    return Trip("dead-microphone", cause, "Check its cable and its power", paths_at_fault=True)


def diagnose(before: Powers, after: Powers, misfit: bool) -> Trip | None:
    """Compare the window that was loud with the muted one. None if muting changed nothing.

    With a true model the estimated disturbance is the same in both. A howl raises the references
    and leaves that estimate alone, whereas a noise that has died away lowers the two together.
    So can a howl with a wrong model, but then the estimate of the rig has seen a `misfit`.
    """
    noise = FELL * after.error
    if before.error > noise and before.reference * after.error > FELL * after.reference * max(
        before.estimate, after.error
    ):
        return HOWL
    if not misfit and before.reference > after.reference > 0:
        noise *= before.reference / after.reference
    if before.estimate > noise or (misfit and before.error > noise):
        return WRONG_MODEL
    # The model holds, so it can say whether the speakers were loud enough to cause a small rise.
    slightly = before.error > SLOW_LOUD * max(before.estimate, after.error)
    able = before.played > ACCOUNTS_FOR * before.error
    return LOUDER if before.error > noise or (slightly and able) else None
