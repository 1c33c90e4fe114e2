"""The channel layout, and paths that are replaced while the engine runs."""

from dataclasses import replace

import numpy as np
import pytest
from closed_loop import AUTO_TUNED, RATE, ClosedLoop, delay, delay_duct, white

from ancrt.compiled.kernel import entry
from ancrt.engine.core import Engine, adapt, output
from ancrt.paths.channels import ChannelLayout
from ancrt.paths.history import RingColumns
from ancrt.paths.model import PathModel


@entry
def one_sample(engine):
    output(engine)
    adapt(engine)


@pytest.mark.parametrize("references", [0, 1, 3])
def test_the_ring_names_each_channel_of_any_layout(references):
    layout = ChannelLayout(references=references, microphones=2, speakers=4)
    engine, inputs = Engine(RATE, layout, 1.0), np.arange(1, layout.inputs + 1) / 8
    engine.references[:], engine.errors[:] = inputs[:references], inputs[references:]
    engine.clipped[-1] = 1
    one_sample(engine)
    columns = RingColumns(engine.ring.read(0, 1), layout)
    assert columns.references.tolist() == columns.noise.tolist() == [list(inputs[:references])]
    for heard in (columns.errors, columns.residual, columns.disturbance):
        assert heard.tolist() == [list(inputs[references:])]
    assert columns.clipped.tolist() == [[0] * (layout.inputs - 1) + [1]]
    assert columns.speaker.tolist() == [[0] * 4]


@pytest.mark.parametrize("controller", [*AUTO_TUNED, "fxnlms"])
def test_the_same_paths_again_change_no_sample(controller):
    duct = replace(delay_duct(), feedback=delay(90, 0.3)[None])
    left, replaced = (ClosedLoop(duct, controller).play(white(1)) for _ in range(2))
    replaced.supervisor.replace_paths(replaced.supervisor.model)
    first, second = (loop.play(white(1, seed=1)).track("speaker") for loop in (left, replaced))
    assert first[-RATE:].std() > 0.01
    np.testing.assert_allclose(first, second, atol=1e-5)


@pytest.mark.parametrize("controller", [*AUTO_TUNED, "fxnlms"])
def test_new_paths_take_over_with_no_fade_and_no_loss_of_weights(controller):
    """Feedback appears that would howl, and the speaker is later. The noise is too."""
    loop = ClosedLoop(delay_duct(), controller).play(white(3))
    loop.change(moved := replace(delay_duct(46, 16), feedback=delay(120, 0.9)[None]))
    loop.supervisor.replace_paths(PathModel(RATE, moved.secondary, moved.feedback))
    loop.play(white(3, seed=1))
    assert loop.removed_db(3.1, 3.3) > 10
    assert loop.removed_db() > 20
    assert np.abs(loop.track("speaker", 3, 3.2)).reshape(-1, 16).max(axis=1).min() > 0.02
    assert not loop.trips


def test_paths_that_do_not_fit_are_refused_and_control_goes_on():
    loop = ClosedLoop(delay_duct()).play(white(1))
    for shape in [(2, 1, 8), (1, 1, RATE)]:
        with pytest.raises(ValueError, match="paths"):
            loop.supervisor.replace_paths(PathModel(RATE, np.ones(shape)))
    assert loop.play(white(2, seed=1)).removed_db() > 20
