"""The program that evaluates satkit's NRLMSISE-00 for `msis`: one pickled reply for each pickled query."""

import pickle
import sys
from contextlib import suppress
from datetime import date

import satkit


def _densities(table: bytes, day: date, points: list[list[float]]) -> list[float]:
    satkit.spaceweather.init_from_bytes(table)
    midnight = satkit.time(day.year, day.month, day.day)
    times = {second: midnight + satkit.duration(seconds=second) for second in {point[0] for point in points}}
    return [
        satkit.nrlmsise00(km, latitude_deg=north, longitude_deg=east, time=times[second])[0]
        for second, north, east, km in points
    ]


def main() -> None:
    """Answer queries until standard input closes, as it does however the parent ends."""
    with suppress(EOFError, BrokenPipeError), open(sys.stdout.fileno(), "wb", closefd=False) as replies:
        while True:
            query = pickle.load(sys.stdin.buffer)
            pickle.dump(_densities(*query), replies)
            replies.flush()


if __name__ == "__main__":
    main()
