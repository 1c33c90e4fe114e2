import os
import re
import shlex
import signal
import sys
from pathlib import Path

import pytest
from hypothesis import settings

# Compiling on first use would trip a deadline, and a run must be repeatable.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell's background job ignores Ctrl-C, and the programs that the tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared_data():
    """The public recordings and paths: those that scripts/fetch-data got, or a copy beside us."""
    root = Path(__file__).resolve().parents[1]
    for folder in (root.parent / "shared" / "data", root / "data"):
        if (folder / "paths").is_dir():
            return folder
    pytest.skip("the public data is absent; scripts/fetch-data downloads it")


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs a command line in this process. Returns its status, output and errors."""

    from ancrt.cli.main import main

    def run(line):
        monkeypatch.setattr(sys, "argv", ["ancrt", *shlex.split(line)])
        with pytest.raises(SystemExit) as ended:
            main()
        output, errors = capsys.readouterr()
        return ended.value.code, output, re.sub(r"Compiling for .*\n", "", errors)

    return run
