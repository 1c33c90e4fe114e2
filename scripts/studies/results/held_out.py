"""One microphone of a measured rig is held out, as the virtual one."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import ancrt
from ancrt.analysis.scores import attenuation_db, final_start
from ancrt.arrays import Array
from ancrt.dsp.spectral import through
from ancrt.paths.tracking.fir_fit import fit_firs
from ancrt.sim.duct import Duct
from studies.results.sets import rig_case
from studies.results.tables import table

TAPS, STEPS = 8192, 10  # as long as the controllers grow there
HISS = 0.01  # of the disturbance's RMS


def held_out_table(data: Path, names: Sequence[str]) -> str:
    """Each microphone in turn. One speaker plays, so that plain control cannot quiet them all."""
    case, rows = rig_case(data), []
    noise, rate, count = np.ravel(case.noise), case.duct.rate, case.duct.microphones
    for held in range(count):
        order = [*(one for one in range(count) if one != held), held]
        primary, secondary = case.duct.primary[order], case.duct.secondary[order][:, held][:, None]
        heard = through(primary[:, None], noise[None])
        hiss = HISS * heard.std() * np.random.default_rng(held).normal(size=heard.T.shape)
        split = final_start(len(noise))
        filtered = through(secondary[-1:], noise[None])[:, :split]
        best = fit_firs(filtered, heard[-1:, :split], TAPS, steps=STEPS).filters
        drives = [-through(best, noise[None])]
        for name in names:
            for kept, virtual in ((count - 1, 0), (count, 1)):
                duct = Duct("ntu_4ch", rate, primary[:kept], secondary[:kept])
                drives.append(_drive(noise, duct, name, hiss[:, :kept], virtual))
        after = (heard[-1] + through(secondary[-1], drive) for drive in drives)
        figures = (attenuation_db(heard[-1, split:], one[split:]) for one in after)
        rows.append([str(held + 1), *(f"{figure:.1f}" for figure in figures)])
    kinds = [f"`{name}`, {kind}" for name in names for kind in ("plain", "virtual")]
    return table(["Held out", "Best filter", *kinds], rows)


def _drive(noise: Array, duct: Duct, name: str, hiss: Array, virtual: int) -> Array:
    with TemporaryDirectory() as folder:
        run = ancrt.replay(
            noise, duct, name, background=hiss, virtual_microphones=virtual, out=folder
        )
        return run.read("speaker").T
