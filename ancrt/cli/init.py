"""`ancrt init`: write a profile for a rig."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ancrt.cli.options import ControllerOption, say, warn
from ancrt.errors import DeviceError, InputError
from ancrt.ui.invocation import command_line
from ancrt.ui.text import counted

if TYPE_CHECKING:
    from ancrt.live.devices import Device, Direction

SEPARATE = "two"  # the answer that asks for an input device and an output device


def command(
    file: Annotated[Path, Argument(help="The profile to write.")] = Path("rig.toml"),
    device: Annotated[
        str | None, Option(metavar="NAME", help="The interface. Without it, init asks.")
    ] = None,
    input_device: Annotated[
        str | None, Option(metavar="NAME", help="The microphones' device, if it is another.")
    ] = None,
    output_device: Annotated[
        str | None, Option(metavar="NAME", help="The speakers' device, if it is another.")
    ] = None,
    host_api: Annotated[str | None, Option(metavar="NAME", help="Such as ALSA or JACK.")] = None,
    sample_rate: Annotated[
        int | None, Option(metavar="HZ", help="The interface's rate. The default is 48000.")
    ] = None,
    reference_input: Annotated[
        int | None, Option(metavar="N", help="The reference microphone. The default is 1.")
    ] = None,
    reference_inputs: Annotated[
        str | None, Option(metavar="N,N", help="Several reference microphones, in its place.")
    ] = None,
    no_reference: Annotated[
        bool, Option("--no-reference", help="A rig with error microphones alone, for tones.")
    ] = False,
    hybrid: Annotated[
        bool, Option("--hybrid", help="Also cancel tones that the reference does not hear.")
    ] = False,
    error_inputs: Annotated[
        str | None, Option(metavar="N,N", help="The error microphones: 2, or 1 with no reference.")
    ] = None,
    virtual_inputs: Annotated[
        str | None,
        Option(metavar="N,N", help="Microphones that are taken away once control has begun."),
    ] = None,
    speaker_outputs: Annotated[
        str | None, Option(metavar="N,N", help="The control speakers. The default is 1.")
    ] = None,
    primary_output: Annotated[
        int | None, Option(metavar="N", help="A noise speaker, for --play.")
    ] = None,
    rate: Annotated[
        int | None, Option(metavar="HZ", help="The control rate. The default is 16000.")
    ] = None,
    controller: ControllerOption = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file.")] = False,
) -> None:
    """Write a commented profile for a rig, by asking or from flags. Channels count from 1."""
    from ancrt.profiles.profile_writer import require_new, write_profile

    require_new(file, overwrite)
    if no_reference and (hybrid or reference_input is not None or reference_inputs):
        raise InputError(
            "--no-reference cannot go with --reference-input, --reference-inputs or --hybrid, "
            "which need one. Leave one of them out."
        )
    audio = _given(
        device=device,
        input_device=input_device,
        output_device=output_device,
        host_api=host_api,
        sample_rate=sample_rate,
        reference_input=reference_input,
        reference_inputs=reference_inputs and _numbers(reference_inputs, "--reference-inputs"),
        error_inputs=error_inputs and _numbers(error_inputs, "--error-inputs"),
        virtual_inputs=virtual_inputs and _numbers(virtual_inputs, "--virtual-inputs"),
        speaker_outputs=speaker_outputs and _numbers(speaker_outputs, "--speaker-outputs"),
        primary_output=primary_output,
    )
    if no_reference:
        audio["reference_inputs"] = []
    if device is None and input_device is None and output_device is None:
        audio = _interview(audio)
    if audio.get("reference_inputs") == []:
        audio.setdefault("error_inputs", [1])
    control = _given(
        rate=rate, controller=controller, settings={"hybrid": True} if hybrid else None
    )
    write_profile(file, {"audio": audio, "control": control}, overwrite)
    say(f"Wrote {file}. Turn the amplifier down, check the rig, then run it:")
    for name in ("doctor", "run"):
        say(f"  {command_line(name, '--profile', file)}")


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _interview(given: dict[str, Any]) -> dict[str, Any]:
    """Ask for what the flags left out, and again for an answer that cannot be right."""
    audio = _ask_device(1 if given.get("reference_inputs") == [] else 2)
    if "reference_input" in given:
        audio.pop("reference_inputs", None)
    audio |= given
    settled = given.keys() | (audio.keys() & {"reference_inputs"})
    questions = (
        ("sample_rate", "Sample rate in Hz", _number),
        (
            "reference_input",
            "Inputs of the reference microphones, nearest the noise, or none",
            _references,
        ),
        ("error_inputs", "Inputs of the error microphones", _numbers),
        ("speaker_outputs", "Outputs of the control speakers", _numbers),
    )
    for key, question, parse in questions:
        if key not in settled and f"{key}s" not in settled:
            answer = _ask(question, _usual(key, audio), parse)
            audio |= answer if parse is _references else {key: answer}
    return audio


def _usual(key: str, audio: dict[str, Any]) -> int:
    if key == "error_inputs":
        taken = audio.get("reference_inputs", [audio.get("reference_input")])
        return 2 if taken and 2 not in taken else min(set(range(1, len(taken) + 2)) - set(taken))
    return audio.get(key, 48_000) if key == "sample_rate" else 1


def _ask_device(inputs: int) -> dict[str, Any]:
    from ancrt.live.devices import list_devices, rig_pairs, separate_pairs

    try:
        devices = list_devices()
    except DeviceError as error:
        warn(str(error))
        devices = []
    pairs, separate = rig_pairs(devices, inputs), separate_pairs(devices)
    if not pairs:
        needed = "an input" if inputs == 1 else "two inputs"
        say(f"No device with {needed} and an output is connected. You can still name one.")
    for number, (source, sink) in enumerate(pairs, 1):
        name = sink if source.name == sink.name else f'"{source.name}" and {sink}'
        say(f"{number:3}  {name}: {source.inputs} in, {sink.outputs} out, {source.default_rate} Hz")
    if separate:
        say(f"{SEPARATE}  Separate devices for input and output, as with a USB microphone")

    def choose(answer: str) -> dict[str, Any] | None:
        if separate and answer.casefold() == SEPARATE:
            return None
        if not (pairs and answer.isdecimal()):
            return {"device": answer}
        return _device_keys(devices, *pairs[_place(answer, len(pairs))])

    # No default: a wrong guess would send the probe to some other speaker.
    question = "Device, as listed above or by its name" if pairs or separate else "Device name"
    if chosen := _ask(question, None, choose):
        return chosen
    source = _ask_among(list(dict.fromkeys(source for source, _ in separate)), "input")
    sink = _ask_among([sink for heard, sink in separate if heard == source], "output")
    return _device_keys(devices, source, sink)


def _ask_among(devices: list["Device"], direction: "Direction") -> "Device":
    for number, device in enumerate(devices, 1):
        channels = counted(device.channels(direction), direction)
        say(f"{number:3}  {device}: {channels}, {device.default_rate} Hz")
    question = f"{direction.capitalize()} device, by its number above"
    return _ask(question, None, lambda answer: devices[_place(answer, len(devices))])


def _place(answer: str, count: int) -> int:
    if not (answer.isdecimal() and 1 <= int(answer) <= count):
        raise InputError(f"The list runs from 1 to {count}.")
    return int(answer) - 1


def _device_keys(devices: list["Device"], source: "Device", sink: "Device") -> dict[str, Any]:
    from ancrt.live.devices import profile_name

    heard, played = profile_name(devices, source, "input"), profile_name(devices, sink, "output")
    keys: dict[str, Any] = {"input_device": heard, "output_device": played}
    if heard == played:
        keys = {"device": heard}
    keys["host_api"] = source.host_api
    if source.default_rate == sink.default_rate:
        keys["sample_rate"] = source.default_rate
    if source.inputs == 1:
        say("Its one input is the error microphone. With no reference, only tones are cancelled.")
        keys["reference_inputs"] = []
    return keys


def _ask(question: str, default: int | None, parse: Callable[[str], Any]) -> Any:
    while True:
        try:
            answer = input(f"{question}: " if default is None else f"{question} [{default}]: ")
        except EOFError:
            say("")
            raise InputError(
                "There is no one to ask. Give --device NAME; `ancrt devices` lists the names."
            ) from None
        try:
            if answer := answer.strip() or str(default or ""):
                return parse(answer)
        except InputError as error:
            say(str(error))


def _references(text: str) -> dict[str, Any]:
    inputs = [] if text.lower() in ("none", "[]") else _numbers(text)
    return {"reference_input": inputs[0]} if len(inputs) == 1 else {"reference_inputs": inputs}


def _numbers(text: str, name: str = "The answer") -> list[int]:
    parts = text.strip("[] ").replace(",", " ").split()
    if not parts or not all(part.isdecimal() and int(part) > 0 for part in parts):
        raise InputError(f"{name} is {text!r}. Give whole numbers from 1, such as 2 or 2,3.")
    return [int(part) for part in parts]


def _number(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise InputError(f"The answer is {text!r}. Give one whole number, from 1.")
    return int(text)
