"""ancrt loopback."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ancrt.cli import options
from ancrt.errors import AncrtError, ControlError, InputError

if TYPE_CHECKING:
    from ancrt.profiles.schema import Profile

USUAL_LIMIT = 0.25  # of full scale, in case a speaker or headphones still share that output
DEVICE_KEYS = {"device", "input_device", "output_device"}


def command(
    device: Annotated[
        str | None, Option(metavar="NAME", help="The interface; `ancrt devices` lists them.")
    ] = None,
    input_device: Annotated[
        str | None, Option(metavar="NAME", help="The input's device, if it is another.")
    ] = None,
    output_device: Annotated[
        str | None, Option(metavar="NAME", help="The output's device, if it is another.")
    ] = None,
    profile: Annotated[
        str | None,
        Option(metavar="NAME|FILE", help="Test a rig's first speaker output and error input."),
    ] = None,
    output: Annotated[
        int | None, Option(metavar="N", min=1, max=256, help="The cable's output. Else 1.")
    ] = None,
    input: Annotated[
        int | None, Option(metavar="N", min=1, max=256, help="The cable's input. Else 1.")
    ] = None,
    host_api: Annotated[str | None, Option(metavar="NAME", help="Such as ALSA or ASIO.")] = None,
    sample_rate: Annotated[
        int | None, Option(metavar="HZ", help="The interface's rate. The default is 48000.")
    ] = None,
    latency: Annotated[
        str | None,
        Option(metavar="TIME", help="Such as 5ms, low or high. Else the lowest that holds."),
    ] = None,
    limit: Annotated[
        float | None,
        Option(metavar="PEAK", help=f"The output's peak, up to 1. The default is {USUAL_LIMIT}."),
    ] = None,
    out: Annotated[Path, Option(metavar="FILE", help="The report.")] = Path("loopback.json"),
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the report.")] = False,
) -> None:
    """Test an interface with a cable from an output to an input. Unplug any speaker first."""
    from ancrt.live.loopback.bug_report import check_writable

    flags = {
        "device": device,
        "input_device": input_device,
        "output_device": output_device,
        "host_api": host_api,
        "sample_rate": sample_rate,
        "latency": latency and _latency(latency),
        "error_inputs": input and [input],
        "speaker_outputs": output and [output],
    }
    rig = _profile(profile, {key: one for key, one in flags.items() if one is not None}, limit)
    check_writable(out, overwrite)
    _test(rig, out)


def _latency(text: str) -> str | float:
    if (text := text.strip().lower()) in ("auto", "low", "high"):
        return text
    try:
        seconds = float(text[:-2]) / 1000 if text.endswith("ms") else float(text.removesuffix("s"))
    except ValueError:
        seconds = 0.0
    if not 0 < seconds <= 1:
        raise InputError(f"--latency {text} is not a time of up to 1 s. Write it like 5ms.")
    return seconds


def _profile(name: str | None, flags: dict[str, Any], limit: float | None) -> "Profile":
    """A rig with one speaker and one error input, which are the cable's ends."""
    from ancrt.profiles.profile import load_profile, validate_profile

    if limit is not None and not 0 < limit <= 1:
        raise InputError(f"--limit {limit:g} is out of range. Give a peak above 0, up to 1.")
    audio: dict[str, Any] = {"error_inputs": [1], "speaker_outputs": [1]}
    control, usual_limit = {}, USUAL_LIMIT
    if name is not None:
        given = load_profile(name)
        rig, usual_limit = given.rig(), min(given.safety.limit, USUAL_LIMIT)
        kept = {"host_api", "sample_rate", "buffer_frames", "latency"}
        audio = rig.model_dump(include=kept if "device" in flags else kept | DEVICE_KEYS)
        audio |= {"error_inputs": rig.error_inputs[:1], "speaker_outputs": rig.speaker_outputs[:1]}
        control = {"rate": given.control.rate}
    elif "device" not in flags and not {"input_device", "output_device"} <= flags.keys():
        raise InputError(
            "Name the interface with --device NAME, with both --input-device and --output-device, "
            "or with --profile. `ancrt devices` lists the names."
        )
    audio |= flags | {"reference_inputs": []}
    if control and control["rate"] > audio["sample_rate"]:
        control = {}
    tables = {"audio": audio, "control": control, "safety": {"limit": limit or usual_limit}}
    return validate_profile(tables, Path("loopback"))


def _test(rig: "Profile", out: Path) -> None:
    from ancrt.analysis.diagnosis.examination import Finding, Grade
    from ancrt.controllers.settings import make_settings
    from ancrt.live.loopback.bug_report import write_bug_report
    from ancrt.live.loopback.cable_findings import judge_cable
    from ancrt.live.loopback.cable_run import CableResult, run_cable
    from ancrt.ui.doctor_lines import print_findings

    audio, result = rig.rig(), CableResult()
    ends = f"output {audio.speaker_outputs[0]} to input {audio.error_inputs[0]}"
    options.say(f"Testing the cable from {ends}. It takes about half a minute.")
    try:
        with options.saying_when_compiling():
            run_cable(rig, make_settings(), result, options.say)
    except AncrtError as failure:
        result.failure = failure
    for warning in result.warnings:
        options.warn(warning)
    findings = list(judge_cable(result))
    if findings:
        options.say("")
        ended = Finding(Grade.FAULT, "Test", "It ended early, for the reason below.")
        print_findings([*findings, ended] if result.failure else findings)
    write_bug_report(out, rig, result)
    options.say(f"Wrote {out}, to attach to a bug report. It holds device names, and no paths.")
    if result.failure:
        raise result.failure
    if any(finding.grade == Grade.FAULT for finding in findings):
        raise ControlError("The noise was not cancelled through the cable. See the lines above.")
