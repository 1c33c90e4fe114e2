"""The long filter live, in a duct whose echoes outlast 500 taps."""

from ancrt.live.virtual.device import profile_duct
from ancrt.profiles.schema import Profile
from ancrt.runs.run_folder import open_run

DIMENSIONS = {
    "length": 3.5,
    "width": 0.2,
    "reference": 0.3,
    "speakers": [2.8],
    "microphones": [3.2],
    "source_reflection": 0.4,
    "outlet_reflection": -0.5,
}
SECONDS = 6


def test_the_short_profile_removes_27_db_with_feedback_and_keeps_real_time(bench):
    duct = profile_duct(Profile(duct=DIMENSIONS), 48000, print)
    assert duct.feedback.any()
    bench.serve(duct)
    program = bench.run("--duration", SECONDS + 1)
    bench.control_for(program, SECONDS)
    true_db = bench.true_db(2)
    assert bench.finish(program) == 0
    run = open_run(program.out)
    stages = run.summary["callback"]["stages"]
    assert true_db <= -27
    assert not [event for event in program.events if event.get("guard")]
    # The median, as a busy machine takes the processor away from some calls.
    assert stages["switched"]["median_load"] < 0.5
