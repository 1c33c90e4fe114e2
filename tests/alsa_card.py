"""Builds the made-up sound card in live/alsa_card.c, starts ancrt on it, and reads its log."""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[1]
SHORT = re.search(r"```toml\n(.*?)```", (ROOT / "docs/profiles.md").read_text(), re.DOTALL)[1]
# Debian's PortAudio aborts if every listed device opens.
CONFIGURATION = """
pcm_type.duct {{ lib "{library}" }}
pcm."USB card" {{ type duct }}
pcm."Desk microphone" {{ type duct }}
pcm."Shelf speaker" {{ type duct }}
pcm.absent {{ type hw card 31 }}
"""
BEFORE, AFTER, OUTPUT_1, OUTPUT_2, BUFFER, REAL_TIME = range(6)


def build_card(folder):
    """Returns an ALSA configuration that holds it."""
    library, source = folder / "duct.so", ROOT / "tests/live/alsa_card.c"
    # ALSA unloads the plugin between streams, and the card's clock must outlast that.
    flags = "-O2", "-shared", "-fPIC", "-DPIC", "-Wl,-z,nodelete", "-lasound", "-lm"
    try:
        subprocess.run(["gcc", source, "-o", library, *flags], check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            f"needs gcc, libasound2-dev: {error}"
        )
    (folder / "alsa.conf").write_text(CONFIGURATION.format(library=library))
    return folder / "alsa.conf"


class Card:
    def __init__(self, bench, configuration):
        self._bench, self._log = bench, bench.folder / "card.log"
        bench.environment |= {"ALSA_CONFIG_PATH": str(configuration), "CARD_LOG": str(self._log)}

    def set(self, **settings):
        self._bench.environment |= {f"CARD_{key.upper()}": str(settings[key]) for key in settings}

    def start(self, command, *arguments, latency=None, **faults):
        self.set(**faults)
        profile = self._bench.folder / "rig.toml"
        stated = f"[audio]\nlatency = {latency}" if latency else "[audio]"
        profile.write_text(SHORT.replace("[audio]", stated))
        return self._bench.start(command, "--profile", profile, *arguments)

    def run(self, *arguments, **options):
        return self.start("run", "--out", "run", *arguments, **options)

    @property
    def tenths(self):
        return np.array([line.split() for line in self._log.read_text().split("\n")[:-1]], float)

    def true_db(self):
        """Over a second, which ends before any fade-out."""
        before, after = self.tenths[-16:-6, [BEFORE, AFTER]].sum(axis=0)
        print(f"true {10 * np.log10(after / before):.1f} dB, buffer {self.tenths[-1, BUFFER]:g}")
        return 10 * np.log10(after / before)
