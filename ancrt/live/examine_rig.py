"""The doctor's visit to a rig: listen to the noise, then identify the paths."""

from ancrt.analysis.diagnosis.examination import Examination, NoiseRecord
from ancrt.errors import ControlError
from ancrt.live.live_run import ViewOpener, Warn, run_procedure
from ancrt.paths.channels import ChannelLayout, squeeze_references
from ancrt.paths.identification.probe_recording import Stretch
from ancrt.paths.identification.prober import Prober
from ancrt.paths.identification.procedure import identify
from ancrt.paths.probing import LONGEST_PROBE_SECONDS, Procedure
from ancrt.profiles.schema import Profile
from ancrt.readers.sound import Sound
from ancrt.sim.load_duct import profile_rate

SETTLING_SECONDS = 0.5  # for the stream, and a noise that is played, to start


def examine_rig(
    profile: Profile, taps: int | None, play: Sound | None, open_view: ViewOpener, warn: Warn
) -> Examination | None:
    """What could be measured, also if identification fails. None if the user quit."""
    heard: list[Stretch] = []

    def visit(rate: int, layout: ChannelLayout, limit: float) -> Procedure:
        prober = Prober(rate, layout, profile.identification, limit)
        yield from prober.listen(SETTLING_SECONDS)
        heard.append((yield from prober.listen(LONGEST_PROBE_SECONDS)))
        return (yield from identify(rate, layout, profile.identification, limit))

    model = failure = record = advice = None
    try:
        model, stream = run_procedure(profile, visit, play=play, open_view=open_view, warn=warn)
        advice = stream.advice()
    except ControlError as error:
        failure = str(error)
    if model is None and failure is None:
        return None
    if heard:
        sound, clipped = heard[0].heard, heard[0].clipped
        noise = squeeze_references(sound[profile.rig().layout.reference_inputs].T, 1)
        record = NoiseRecord(sound, noise, clipped.max(axis=1))
    return Examination(
        profile_rate(profile),
        record,
        model,
        failure,
        taps=taps,
        limit=profile.safety.limit,
        latency_advice=advice,
    )
