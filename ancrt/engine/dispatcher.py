"""Python's end of the engine: orders go in, and recorded frames come out."""

import numpy as np

from ancrt.arrays import Array
from ancrt.controllers.interface import Controller
from ancrt.engine.core import AddedProbe, Engine, Order, Task
from ancrt.engine.loop import Loop
from ancrt.paths.channels import squeeze_references
from ancrt.paths.history import History, RingColumns
from ancrt.paths.probing import Capture


class Dispatcher:
    def __init__(self, engine: Engine) -> None:
        self.engine, self.history = engine, History(engine.ring, engine.layout)
        self._first_control: Order | None = None
        self._last: Order | None = None
        self.now = engine.ring.written  # the frames read so far

    @property
    def control_began(self) -> bool:
        return self._first_control is not None

    @property
    def taken_up(self) -> bool:
        """The engine has taken up the latest order."""
        return self.engine.next_order.started_at >= 0

    @property
    def elapsed(self) -> int:
        """The frames read since the engine took up the latest order."""
        return max(self.now - self.engine.next_order.started_at, 0) if self.taken_up else 0

    def drain(self) -> tuple[Array, Array]:
        """The frames since the last call, and those of them between control's start and end.

        Of a stall longer than the ring, only what the ring still holds is returned.
        """
        start, self.now = self.engine.ring.unread(self.now)
        frames = self.engine.ring.read(start, self.now)
        began = -1 if self._first_control is None else self._first_control.started_at
        ended = self.now if self._last is None or not self.taken_up else self._last.started_at
        return frames, frames[max(began - start, 0) : max(ended - start, 0) if began >= 0 else 0]

    def silence(self) -> None:
        self._give(Task.SILENCE)

    def end_recording(self) -> None:
        """Keep the fade-out to the latest order, and none of the uncontrolled noise after it."""
        self._last = self.engine.next_order

    def control(self, loop: Loop, controller: Controller) -> Order:
        controller.link.limit = self.engine.limit
        order = self.engine.next_order = Order(Task.CONTROL, loop, controller)
        self._first_control = self._first_control or order
        return order

    def add_probe(self, added: AddedProbe) -> None:
        """Play it on top of the drive, in place of the last."""
        self.engine.slot.next_added = added

    def probe(self, samples: Array) -> Order:
        return self._give(Task.PROBE, np.nan_to_num(samples, posinf=0, neginf=0))

    def played_share(self, order: Order) -> float | None:
        """Of a probe. None once all of it has been heard."""
        if self.elapsed >= len(order.probe) and self.engine.gain == 0:
            return None
        return min(self.elapsed / max(len(order.probe), 1), 1)

    def capture(self, order: Order) -> Capture:
        frames = self.engine.ring.read(order.started_at, order.started_at + len(order.probe))
        heard = RingColumns(frames.astype(np.float64), self.engine.layout)
        references = squeeze_references(heard.references, 1)
        return Capture(references, heard.errors, heard.clipped != 0, order.started_at)

    def _give(self, task: Task, probe: Array | None = None) -> Order:
        latest = self.engine.next_order
        order = self.engine.next_order = Order(task, latest.loop, latest.controller, probe)
        return order
