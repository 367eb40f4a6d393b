"""The folder of a run: its recording and true orbits, written as it goes."""

from contextlib import ExitStack, suppress

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import START, burn_ends
from bus.recording import Recorder
from ground.files.ccsds.writing import header, oem_segment
from ground.files.documents import file_names
from ground.products.writing import Products, naming
from messages.codec import Body
from sim.world import World

RECORDING, SUMMARY, REPORT, TRUTH = "recording.msgpack", "summary.json", "report.html", "truth"

_MOST_IN_SEGMENT = 360


def truth_names(world: World) -> list[str]:
    return [f"{TRUTH}/{name}.oem" for name in file_names(world.names)]


class RunFiles:
    def __init__(self, products: Products, document: Body, world: World) -> None:
        """It takes the place of the earlier run, so its names must have been claimed."""
        self.products, self._world, self._files, folder = products, world, ExitStack(), products.folder
        products.clear()
        with naming(folder):
            (folder / TRUTH).mkdir(parents=True, exist_ok=True)
            self.recorder = Recorder(self._files.enter_context((folder / RECORDING).open("xb")), {"scenario": document})
        self._paths = [folder / name for name in truth_names(world)]
        for path in self._paths:
            with naming(path):
                path.touch(exist_ok=False)
        self._open: list[list[tuple[float, Floats]]] = [[(0.0, state)] for state in world.states]
        self._since_s = 0.0
        for index in range(len(self._paths)):
            self._append(index, header("OEM", "2.0"))

    def _append(self, index: int, lines: list[str]) -> None:
        with naming(self._paths[index]), self._paths[index].open("a", encoding="ascii") as file:
            file.write("\n".join(lines) + "\n")

    def _end_segment(self, index: int) -> None:
        samples, self._open[index] = self._open[index], self._open[index][-1:]
        if len(samples) > 1:
            times_s, states = np.array([time_s for time_s, _ in samples]), np.array([state for _, state in samples])
            self._append(
                index, list(oem_segment(self._world.names[index], self._world.propagator.epoch, times_s, states))
            )

    def add_step(self) -> None:
        """The true orbits since the last call. A segment ends wherever a burn starts or ends."""
        world, since_s, self._since_s = self._world, self._since_s, self._world.time_s
        if since_s == world.time_s:
            return
        for index, craft in enumerate(world.flown):
            edges_s = {
                t
                for t in (*craft.burns[:, START].tolist(), *burn_ends(craft.burns).tolist())
                if since_s <= t < world.time_s
            }
            times_s = np.array(sorted(edges_s.union(world.sampled_s[1:].tolist())))
            for time_s, state in zip(times_s.tolist(), world.paths.of(index, times_s), strict=True):
                if time_s > self._open[index][-1][0] + 1e-5:  # the file's times are to the microsecond
                    self._open[index].append((time_s, state))
                if time_s in edges_s or len(self._open[index]) == _MOST_IN_SEGMENT:
                    self._end_segment(index)
                    self._open[index] = [(time_s, world.paths.of(index, np.array([time_s]), after_impulses=True)[0])]

    def close(self) -> None:
        with suppress(OSError):  # everything was flushed as it was written, or has been reported
            self._files.close()
        try:
            self.add_step()
            for index in range(len(self._paths)):
                self._end_segment(index)
        finally:
            self.products.adopt([RECORDING, *truth_names(self._world)])
