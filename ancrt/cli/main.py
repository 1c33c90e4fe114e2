"""The `ancrt` program: its commands, and failures turned into one message and an exit status."""

import os
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from ancrt.cli.options import say, warn
from ancrt.errors import AncrtError, InputError

KEPT_BYTES = 16 << 20
COMMANDS = (
    *("demo", "replay", "compare", "report", "export"),
    *("devices", "loopback", "init", "doctor", "identify", "run", "monitor", "virtual-duct"),
)


class Subcommand(TyperCommand):
    def parse_args(self, context: Any, arguments: list[str]) -> list[str]:
        """A controller's setting that is typed as an option is told where it belongs."""
        typed = list(arguments)
        try:
            return super().parse_args(context, arguments)
        except Exception as error:  # Typer does not export the class for an unknown option
            flags = {flag for parameter in self.params for flag in parameter.opts}
            if (flag := getattr(error, "option_name", "--set")) not in flags and "--set" in flags:
                _refuse_setting(flag, typed)
            raise


def _refuse_setting(flag: str, typed: list[str]) -> None:
    from ancrt.controllers.settings import ControlSettings

    words = [part for word in typed for part in word.split("=", 1)]
    if (
        key := flag.lstrip("-").replace("-", "_")
    ) in ControlSettings.model_fields and flag in words:
        value, *_ = [*words[words.index(flag) + 1 :], "--"]
        value = "VALUE" if value.startswith("--") else value
        raise InputError(f"{flag} is a controller's setting. Write --set {key}={value}.")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"ancrt {version('ancrt')}")
        raise typer.Exit


def _introduce(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Real-time active noise control for ducts. Start with `ancrt demo`."""


def build_app() -> typer.Typer:
    # Plain help keeps start-up quick, and prints brackets in a user's text as they are.
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_introduce)
    for name in COMMANDS:
        module = import_module(f"ancrt.cli.{name.replace('-', '_')}")
        app.command(name, cls=Subcommand)(module.command)
    return app


def _keep_freed_memory() -> None:
    """glibc returns each large array to the system, and the next one pays for its pages again.

    Once a block has been freed, it keeps all smaller ones: see M_MMAP_THRESHOLD in mallopt(3).
    """
    bytes(KEPT_BYTES)


def main() -> None:
    # Idle BLAS threads spin, and would take the processor from the audio callback.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _keep_freed_memory()
    warnings.showwarning = lambda message, *_, **__: warn(str(message))
    try:
        build_app()(prog_name="ancrt")
    except AncrtError as error:
        warn(str(error), "Error")
        sys.exit(error.status)
