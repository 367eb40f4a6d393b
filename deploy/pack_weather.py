"""Rewrite the shipped space weather table from one of CelesTrak's files: python deploy/pack_weather.py SW-All.csv"""

import sys
from datetime import date
from pathlib import Path

import numpy as np

from astro.forces.air.weather import KIND_NAMES, SHIPPED_FILE
from astro.time_frames.time import day_of
from ground.files.sky.weather import read_weather

FIRST = date(1971, 9, 1)  # epochs begin in 1972, and a span can reach back from one

rows = [row for row in read_weather(Path(sys.argv[1])) if row.day >= FIRST]
values = np.array([[KIND_NAMES.index(row.kind), *row.values] for row in rows], dtype=float)
tenths = np.nan_to_num(10 * values.T, nan=-1).round().astype(np.int16, order="C")
np.savez_compressed(SHIPPED_FILE, days=np.array([day_of(row.day) for row in rows], dtype=np.int32), tenths=tenths)
print(f"{SHIPPED_FILE}: observed until {max(row.day for row in rows if row.kind == 'observed')}")
