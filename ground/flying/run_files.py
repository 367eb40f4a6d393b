"""The folder of a run: its recording and true orbits, written as it goes."""

from contextlib import ExitStack, suppress
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import START, burn_ends
from bus.recording import Recorder
from ground.files.ccsds.writing import header, oem_segment
from ground.files.documents import file_names
from ground.products.writing import Products, writing_to
from messages.codec import Body
from sim.world import World

RECORDING = "recording.msgpack"
SUMMARY = "summary.json"
REPORT = "report.html"
TRUTH = "truth"

_MOST_IN_SEGMENT = 360
_LEAST_STEP_S = 1e-5  # between two states, since the file's times are to the microsecond


class _Sample(NamedTuple):
    time_s: float
    state: Floats


def truth_names(world: World) -> list[str]:
    return [f"{TRUTH}/{name}.oem" for name in file_names(world.names)]


class RunFiles:
    def __init__(self, products: Products, document: Body, world: World) -> None:
        """Remove the earlier run and open the files. Their names must have been claimed."""
        self.products = products
        self._world = world
        self._files = ExitStack()
        folder = products.folder
        products.clear()
        with writing_to(folder):
            (folder / TRUTH).mkdir(parents=True, exist_ok=True)
            recording = self._files.enter_context((folder / RECORDING).open("xb"))
            self.recorder = Recorder(recording, {"scenario": document})
        self._paths = [folder / name for name in truth_names(world)]
        for path in self._paths:
            with writing_to(path):
                path.touch(exist_ok=False)
        self._open_segments = [[_Sample(0.0, state)] for state in world.states]  # by module; not yet written
        self._since_s = 0.0
        for index in range(len(self._paths)):
            self._append(index, header("OEM", "2.0"))

    def _append(self, index: int, lines: list[str]) -> None:
        with writing_to(self._paths[index]), self._paths[index].open("a", encoding="ascii") as file:
            file.write("\n".join(lines) + "\n")

    def _end_segment(self, index: int) -> None:
        samples = self._open_segments[index]
        self._open_segments[index] = [samples[-1]]
        if len(samples) > 1:
            times_s = np.array([sample.time_s for sample in samples])
            states = np.array([sample.state for sample in samples])
            lines = oem_segment(self._world.names[index], self._world.propagator.epoch, times_s, states)
            self._append(index, list(lines))

    def add_step(self) -> None:
        """Add the true orbits since the last call. A segment ends wherever a burn starts or ends."""
        world = self._world
        since_s = self._since_s
        self._since_s = world.time_s
        if since_s == world.time_s:
            return
        for index, craft in enumerate(world.flown):
            burn_edges_s = [*craft.burns[:, START].tolist(), *burn_ends(craft.burns).tolist()]
            edges_s = {edge_s for edge_s in burn_edges_s if since_s <= edge_s < world.time_s}
            times_s = np.array(sorted(edges_s.union(world.sampled_s[1:].tolist())))
            for time_s, state in zip(times_s.tolist(), world.paths.of(index, times_s), strict=True):
                segment = self._open_segments[index]
                if time_s > segment[-1].time_s + _LEAST_STEP_S:
                    segment.append(_Sample(time_s, state))
                if time_s in edges_s or len(segment) == _MOST_IN_SEGMENT:
                    self._end_segment(index)
                    (state_after,) = world.paths.of(index, np.array([time_s]), after_impulses=True)
                    self._open_segments[index] = [_Sample(time_s, state_after)]

    def close(self) -> None:
        with suppress(OSError):  # everything was flushed as it was written, or has been reported
            self._files.close()
        try:
            self.add_step()
            for index in range(len(self._paths)):
                self._end_segment(index)
        finally:
            self.products.record_written([RECORDING, *truth_names(self._world)])
