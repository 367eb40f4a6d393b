import numpy as np
import pytest

from astro.time_frames.time import Epoch
from ground.files.documents import FileError
from ground.files.gnss.antex import read_offsets
from ground.files.gnss.rinex import pseudoranges

EPOCH = Epoch.parse("2010-07-27T01:59:45Z")


def antex(*antennas):
    rows = [("     1.4            M", "ANTEX VERSION / SYST"), ("", "END OF HEADER")]
    for name, first, last, up_mm in antennas:
        rows += [("", "START OF ANTENNA"), (f"{'BLOCK IIA':20}{name}", "TYPE / SERIAL NO")]
        rows += [(f"  {first}     1     1     0     0    0.0000000", "VALID FROM")]
        rows += [(f"  {last}    12    31    23    59   59.9999999", "VALID UNTIL")] if last else []
        for band in ("   G01", "   G02"):
            offsets = f"{279:10.2f}{0:10.2f}{up_mm:10.2f}", "NORTH / EAST / UP"
            rows += [
                (band, "START OF FREQUENCY"),
                offsets,
                ("   NOAZI" + "   -0.80" * 15, ""),
                (band, "END OF FREQUENCY"),
            ]
        rows.append(("", "END OF ANTENNA"))
    return "".join(f"{text:60}{label}\n" for text, label in rows)


def test_the_antenna_in_use_at_the_time(tmp_path):
    text = antex(("G01", 1992, 2008, 2201), ("G01", 2009, None, 700), ("G02", 2011, None, 1500), ("", 1990, None, 90))
    path = tmp_path / "igs.atx"
    path.write_text(text)
    assert read_offsets(path, EPOCH) == {"G01": pytest.approx(0.7)}
    path.write_text(text.replace("700.00", "7oo.00"))
    with pytest.raises(FileError, match=r"igs.atx: line 20: NORTH / EAST / UP cannot be read"):
        read_offsets(path, EPOCH)


def test_transmitters_move_toward_the_earth(shared, tmp_path):
    files = shared / "data/grace_2010/GRCB2080.10O", [shared / "data/grace_2010/COD15942.EPH"]
    path = tmp_path / "igs.atx"
    path.write_text(antex(*((f"G{k:02}", 2000, None, 2000) for k in range(1, 33))))
    bare = pseudoranges(*files, EPOCH)
    known = pseudoranges(*files, EPOCH, antex=path)
    radii = [np.linalg.norm(batch["transmitter_position_m"], axis=1) for batch in (bare, known)]
    assert radii[0] - radii[1] == pytest.approx(2.0, abs=1e-6)
    assert known["offset_sigma_m"] < bare["offset_sigma_m"]
