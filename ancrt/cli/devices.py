"""ancrt devices."""

from ancrt.cli.options import say


def command() -> None:
    """List the audio devices, by the names that a profile uses."""
    from ancrt.live.devices import list_devices
    from ancrt.live.virtual.presence import unseen_duct_hint

    devices, hint = list_devices(), unseen_duct_hint()
    if not devices:
        say(f"No audio device was found. {hint or 'Plug one in, or try `ancrt virtual-duct`.'}")
        return
    width = max(len(text) for text in ["Host API", *(device.host_api for device in devices)])
    row = f"{{:>6}}  {{:>7}}  {{:>9}}  {{:{width}}}  {{}}".format
    say(row("Inputs", "Outputs", "Rate (Hz)", "Host API", "Name"))
    for device in devices:
        say(row(device.inputs, device.outputs, device.default_rate, device.host_api, device.name))
    say("A rig needs an input and an output, best on one device. `ancrt init` writes its profile.")
    if hint:
        say(hint)
