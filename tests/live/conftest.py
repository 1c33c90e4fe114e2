"""A virtual duct on a JACK server of its own, and the real program run against it."""

import json
import os
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack
from functools import cache

import pytest
from alsa_card import Card, build_card

from ancrt.errors import DeviceError
from ancrt.live.virtual.device import VirtualDuct
from ancrt.live.virtual.jack_server import load_jack
from ancrt.readers.sound import open_sound

PATIENCE_SECONDS = 300  # of wall time, only so that a hang ends; the limits that matter are samples

SHORT_PROFILE = """\
format = 1

[audio]
device = "duct"
sample_rate = {rate}
reference_input = 1
error_inputs = [2]
speaker_outputs = [1]

[control]
rate = 16000
controller = "tnkp-fxfonspn"
"""


parsed = cache(json.loads)  # a wait reads the whole telemetry twenty times a second


class Program:
    """A script in a process of its own, so that it starts PortAudio afresh."""

    def __init__(self, script, arguments, folder, environment):
        folder.mkdir()
        self.out, self._log = folder / "run", folder / "output.txt"
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-c", script, *arguments],
                cwd=folder,
                env=os.environ | environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
            )

    @property
    def output(self):
        return self._log.read_text()

    @property
    def frames(self):
        telemetry = self.out / "telemetry.jsonl"
        lines = telemetry.read_text().split("\n")[:-1] if telemetry.exists() else []
        return [parsed(line) for line in lines]

    @property
    def events(self):
        return [event for frame in self.frames for event in frame.get("events", [])]

    @property
    def seconds(self):
        """Of control, as far as it has been recorded."""
        return max((frame["time"] for frame in self.frames), default=0)

    def end(self):
        self.process.terminate()  # the server would wait for a client that was killed
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()


class Bench:
    def __init__(self, folder, stack):
        self.folder, self._stack = folder, stack
        self.name, self.duct, self._count = f"test-{uuid.uuid4().hex[:12]}", None, 0
        self.environment = {"JACK_DEFAULT_SERVER": self.name}

    def serve(self, duct, noise="pink"):
        sound = open_sound(noise) if isinstance(noise, str) else noise
        self.duct = self._stack.enter_context(VirtualDuct(duct, sound, self.name))
        return self.duct

    def start(self, *arguments):
        return self.python("from ancrt.cli.main import main; main()", *arguments)

    def python(self, script, *arguments):
        self._count += 1
        folder = self.folder / str(self._count)
        program = Program(script, map(str, arguments), folder, self.environment)
        self._stack.callback(program.end)
        return program

    def short_profile(self):
        return SHORT_PROFILE.format(rate=self.duct.duct.rate)

    def run(self, *arguments, profile=None):
        file = self.folder / f"profile-{self._count}.toml"
        file.write_text(profile or self.short_profile())
        return self.start("run", "--profile", file, "--out", "run", *arguments)

    def wait(self, program, condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            assert program.process.poll() is None or condition(), program.output
            assert time.monotonic() < deadline, program.output
            time.sleep(0.05)
            if self.duct:
                self.duct.refill()

    def control_for(self, program, seconds):
        self.wait(program, lambda: program.seconds >= seconds)

    def pass_time(self, program, seconds):
        end = self.duct.seconds + seconds
        self.wait(program, lambda: self.duct.seconds >= end)

    def finish(self, program):
        self.wait(program, lambda: program.process.poll() is not None)
        assert "Traceback" not in program.output, program.output
        return program.process.returncode

    def true_db(self, seconds):
        """The duct's own measure of the last `seconds`."""
        change = self.duct.change_db(self.duct.seconds - seconds, self.duct.seconds)
        print(f"true {change:.1f} dB")
        return change


@pytest.fixture
def bench(tmp_path):
    try:
        load_jack()
    except DeviceError as missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(missing))
    with ExitStack() as stack:
        yield Bench(tmp_path, stack)


@pytest.fixture(scope="session")
def alsa_configuration(tmp_path_factory):
    return build_card(tmp_path_factory.mktemp("alsa"))


@pytest.fixture
def card(bench, alsa_configuration):
    return Card(bench, alsa_configuration)
