"""What a rig's round trip and the drift of its clocks leave possible."""

from ancrt.analysis.delays import CENTIMETRES_PER_MS
from ancrt.analysis.diagnosis.examination import Finding, Grade

TONES_ONLY_MS = 10.0  # it takes 3.4 m, which few ducts and no room can give
ONE_CLOCK_PPM = 2.0  # about the least error of the measurement
FASTEST_FOLLOWED_PPM = 1000.0


def what_is_possible(round_trip_ms: float, end: str = "error microphone") -> str:
    """`end` is how far the round trip was measured: the noise must take as long to get there."""
    distance = f"{round_trip_ms * CENTIMETRES_PER_MS / 100:.1f} m upstream of the {end}"
    if round_trip_ms < TONES_ONLY_MS:
        return f"That allows tones, and broadband noise with a reference at least {distance}."
    return f"That leaves tones, such as a hum. Broadband noise would need a reference {distance}."


def judge_drift(drift_ppm: float, doubt_ppm: float = 0.0) -> Finding:
    """`drift_ppm` is positive if the delay grows."""
    if abs(drift_ppm) < (least := max(ONE_CLOCK_PPM, doubt_ppm)):
        text = f"The input and output clocks agree to within {least:.0f} ppm."
        return Finding(Grade.OK, "Clocks", text)
    size, pace = abs(drift_ppm), "faster" if drift_ppm > 0 else "slower"
    text = (
        f"The input's clock runs {size:.0f} ppm {pace} than the output's, so the delay drifts by "
        f"{60 * size / 1000:.1f} ms a minute, and the stream slips now and then."
    )
    if size <= FASTEST_FOLLOWED_PPM:
        return Finding(Grade.NOTE, "Clocks", f"{text} One interface for both would avoid that.")
    cure = f"That is over {FASTEST_FOLLOWED_PPM:.0f} ppm. Use one interface for input and output."
    return Finding(Grade.WARNING, "Clocks", f"{text} {cure}", explains=True)
