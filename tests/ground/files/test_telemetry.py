"""The columns, frames, clocks and rows of tables, as telemetry databases export them."""

import re
from itertools import product

import numpy as np
import pytest

from astro.time_frames.time import Epoch
from ground import FileError
from ground.files import reading
from ground.files.ccsds.oem import read_oem
from ground.files.kinds import TABLE, series_in
from ground.files.requests import with_files_read
from ground.files.tables.headings import meaning
from ground.files.tables.layout import Defaults
from tests.harness import files
from tests.processes import console
from tests.telemetry import (
    EPOCH,
    LEAP_S,
    STATE,
    TIMES_S,
    UNIX_S,
    WEEK,
    WEEK_S,
    cells,
    check,
    civil,
    fixed,
    geodetic,
    inertial,
    left_out,
    lines,
    read,
)

PLAIN = "%Y-%m-%d %H:%M:%S"


def later(hours=0.0, seconds=0.0, form=PLAIN):
    return lambda t: civil(t + 3600 * hours + seconds, form)


CLOCKS = {
    "time": lambda t: UNIX_S + t,
    "timestamp": lambda t: f"{1000 * (UNIX_S + t):.0f}",
    "unix_us": lambda t: f"{1e6 * (UNIX_S + t):.0f}",
    "_time": lambda t: f"{UNIX_S + t:.0f}000000000",
    "gps_seconds": lambda t: WEEK * 604800 + WEEK_S + t,
    "GPS Week,Seconds of Week": lambda t: f"{WEEK},{WEEK_S + t}",
    "week,tow_s": lambda t: f"{WEEK},{WEEK_S + t} s",
    "week,iTOW": lambda t: f"{WEEK},{1000 * (WEEK_S + t):.0f}",
    "gps_week,gps_time": lambda t: f"{WEEK},{WEEK_S + t}",
    "Time,wn,tow_ms": lambda t: f"{civil(t + 0.7)},{WEEK},{1000 * (WEEK_S + t):.0f}",
    "utc,week,tow": lambda t: f"{civil(t)},{WEEK - 2048},{WEEK_S + t}",
    "utc,wn,sow": lambda t: f"{civil(t + 0.7)},{WEEK - 1024},{WEEK_S + t}",
    "timestamp,gps_time": lambda t: f"{civil(t + 2)},{civil(t + LEAP_S, PLAIN)}",
    "timestamp,fix_time": lambda t: f"{civil(t + 2)},{civil(t)}",
    "utc,gps_time": lambda t: f"{civil(t)},{civil(t + LEAP_S, '%H:%M:%S')}",
    "PACKET_TIMESECONDS,RECEIVED_TIMESECONDS": lambda t: f"{UNIX_S + t},{UNIX_S + t + 60}",
    "year,month,day,hour,minute,second": later(form="%Y,%m,%d,%H,%M,%S"),
    "": later(),
    "time,utc": lambda t: f"{t},{civil(t)}",
    "mjd,seconds": lambda t: f"60836,{85500 + t}",
    "gps_time": later(seconds=LEAP_S),
    "gps_time_utc": later(),
    "Time (TAI)": later(seconds=37),
    "epoch": later(seconds=LEAP_S, form=f"{PLAIN} GPST"),
    "Time (CEST)": later(2),
    "Time [CEST]": later(2, form=f"{PLAIN}+02:00"),
    "time_utc+5:30": later(5.5),
    "Time (America/Los_Angeles)": later(-7, form="%m/%d/%Y %I:%M:%S %p"),
    "datetime": later(9, form=f"{PLAIN} JST"),
    "Date,Time (UTC-3)": later(-3, form="%d.%m.%Y,%H:%M:%S"),
}


@pytest.mark.parametrize("heading", CLOCKS)
def test_each_way_to_tell_the_time(tmp_path, heading):
    check(
        *read(tmp_path, [f"{heading},{STATE}", *lines(CLOCKS[heading])], date_order=("mdy", "dmy")["Date" in heading])
    )


@pytest.mark.parametrize(
    ("heading", "whole", "part"),
    [
        ("unix_time,subseconds", UNIX_S, 0.4),
        ("time,ms", UNIX_S, 400),
        ("time_s,time_us", UNIX_S, 400_000),
        ("time,ns", UNIX_S, 400_000_000),
        ("gps_seconds,gps_nanoseconds", WEEK * 604800 + WEEK_S, 400_000_000),
    ],
)
def test_the_parts_of_a_second_in_a_column_of_their_own(tmp_path, heading, whole, part):
    (series,) = read(tmp_path, [f"{heading},range_m", f"{whole},{part},5", f"{whole + 1},0,6"])
    assert series.times_s + (series.start - Epoch.parse(EPOCH)) == pytest.approx([0.4, 1.0], abs=1e-9)


def test_a_leap_second(tmp_path):
    times = ["2016-12-31T23:59:59Z", "2016-12-31T23:59:60.5Z", "2017-01-01T00:00:00Z"]
    (series,) = read(tmp_path, ["time,range_m", *(f"{time},{k + 1}" for k, time in enumerate(times))])
    assert series.times_s.tolist() == [0, 1.5, 2]


def test_the_hour_that_comes_twice(tmp_path):
    times = ["01:59:00", "02:30:00", "02:30:00+01:00", "03:00:00"]
    (series,) = read(tmp_path, ["Time (Europe/Berlin),range_m", *(f"2025-10-26 {time},1" for time in times)])
    assert (series.times_s / 60).tolist() == [0, 91, 121] and left_out(series) == {"no clear time": [(3, 3)]}


@pytest.mark.parametrize(
    "form",
    [
        "ecef_{}_m ecef_v{}_mps",
        "ECEF~{}~(m) ECEF~V{}~(m/s)",
        "{}_ecef v{}_ecef",
        "ecefPos{} ecefVel{}",
        "/sat/gnss/Position.{} /sat/gnss/Velocity.{}",
        "/sat/gnss/position/{} /sat/gnss/velocity/{}",
        "GPS_POS_{} GPS_VEL_{}",
        "obc.nav.position_ecef_{}_meters obc.nav.velocity_ecef_{}_meters_per_second",
        "gps_{} gps_v{}",
        "Position.{} Velocity.{}",
    ],
)
def test_each_way_to_head_a_state_among_other_columns(tmp_path, form):
    axes = "XYZ" if form[0].isupper() or "Pos{" in form else "xyz"
    headings = [word.replace("~", " ").format(axis) for word in form.split() for axis in axes]
    others = [
        "mag_x",
        "sigma_x",
        "pos_x_err",
        "/sat/adcs/sun_pos_x",
        "gyro.x_rate",
        "q_x",
        "adcs_valid",
        "/sat/adcs/valid",
        "status",
    ]
    rows = [f"{line}{',0' * len(others)}" for line in lines()]
    check(*read(tmp_path, [",".join(["time", *headings, *others]), *rows]))


def test_the_indices_of_an_array(tmp_path):
    headings = [f"/sat/gnss/{name}[{index}]" for name in ("pos", "vel") for index in range(3)]
    check(*read(tmp_path, [",".join(["Time", *headings]), *lines()]))


@pytest.mark.parametrize(
    "heading", ["dv_x_mps", "accel_x", "mag_x", "x_sigma", "rel_pos_x", "cpu_time", "data_rate", "Time (EpSec)"]
)
def test_a_heading_of_another_quantity(heading):
    assert meaning(heading) is None


def test_units_in_the_cells(tmp_path):
    def scaled(state):  # as a dashboard does, for each cell
        position = [f"{x / 1e6:.10f} Mm" if abs(x) > 1e6 else f"{x / 1e3:.7f}km" for x in state[:3]]
        return ",".join([*position, *(f"{v:.4f} m/s" for v in state[3:])])

    check(*read(tmp_path, ["time,x,y,z,vx,vy,vz", *lines(values=scaled)]))
    with pytest.raises(FileError, match=r"line 2: x_m: .* has another unit than its heading"):
        read(tmp_path, [f"time,{STATE}", *lines(values=scaled)])


@pytest.mark.parametrize(
    ("headings", "form"),
    [
        ("lat,lon,alt", lambda a, b, h: f"{a:.9f},{b:.9f},{h:.3f}"),
        ("Latitude (deg),Longitude (deg),Altitude", lambda a, b, h: f"{a:.9f}°,{b % 360:.9f}°,{h / 1000:.6f}"),
        ("gps_lat_rad,gps_lon_rad,gps_height_km", lambda a, b, h: f"{np.radians(a)},{np.radians(b)},{h / 1000}"),
        ("lat,NS,lon,EW,alt", lambda a, b, h: f"{abs(a)},{'NS'[int(a < 0)]},{abs(b)},{'EW'[int(b < 0)]},{h}"),
        ("lat,lon,height", lambda a, b, h: f"{a * 1e7:.0f},{b * 1e7:.0f},{h * 1000:.0f}"),
        ("lat,lon,alt_msl,geoid_sep", lambda a, b, h: f"{a},{b},{h - 31},31"),
    ],
    ids=range(6),
)
def test_latitude_longitude_and_height(tmp_path, headings, form):
    (series,) = read(tmp_path, [f"time,{headings}", *lines(values=lambda place: form(*place), states=geodetic())])
    check(series, width=3)
    assert series.ephemeris(tmp_path).at(Epoch.parse(EPOCH) + 900)[3:] == pytest.approx(inertial()[30, 3:], abs=1e-3)


def two_receivers():
    return [f"gps{number}_{kind}_{axis}" for number, kind, axis in product("12", ("pos", "vel"), "xyz")]


def test_two_frames_and_two_receivers_side_by_side(tmp_path):
    both = [f"{line},{cells(state)}" for line, state in zip(lines(), inertial(), strict=True)]
    names = STATE.split(",")
    headings = ",".join(["time", *(f"{frame}_{name}" for frame in ("ecef", "gcrf") for name in names)])
    for frame in (None, "GCRF"):
        (series,) = read(tmp_path, [headings, *both], frame=frame)
        check(series)
        assert series.frame == (frame or "ECEF")
    headings = ",".join(["time", *two_receivers()])
    assert [series.name for series in read(tmp_path, [headings, *(f"{line},{line[21:]}" for line in lines())])] == [
        "gps1",
        "gps2",
    ]


@pytest.mark.parametrize(
    ("title", "frame", "system"),
    [
        ("# GNSS fixes, ECEF (WGS84)", "ECEF", "UTC"),
        ("GPS fixes in Earth-fixed axes; exported 2025-06-11 09:00:00 CEST", "ECEF", "UTC"),
        ("# times are GPST", "ITRF", "GPS"),
        ("# ITRF2020; GPS time (GPS-UTC = 18 s)", "ITRF2020", "GPS"),
        ("# Time: GPS, 18 s ahead of UTC", "ITRF", "GPS"),
        ("# mod 3, fixed a bug in the seconds since J2000", "ITRF", "UTC"),
        ("# time base: GPS (UTC+18 s); attitude is J2000 to body", "ITRF", "GPS"),
        ("# MOD 3 receiver, EST orbit", "ITRF", "UTC"),
        ("Coordinate frame: WGS84", "ITRF", "UTC"),
    ],
)
def test_what_a_title_says(tmp_path, title, frame, system):
    rows = lines(later(seconds=LEAP_S * (system == "GPS")))
    for head in ([title, f"time,{STATE}"], [f"time,{STATE}", f"# {title}"]):
        (series,) = read(tmp_path, [*head, *rows])
        check(series)
        assert (series.frame, series.time_system) == (frame, system)


def test_a_title_that_names_teme(tmp_path):
    teme = files.turned(EPOCH, np.column_stack([TIMES_S, inertial()]), "TEME")[:, 1:]
    check(
        *read(tmp_path, ["SGP4 output (ECI, TEME)", "time,x,y,z", *lines(states=teme)]), within_m=10, width=3
    )  # as far as satkit's TEME goes


@pytest.mark.parametrize(
    ("head", "layout", "message"),
    [
        (["# ECEF", f"time,{STATE}"], {"frame": "GCRF"}, "frame is GCRF by what was given, and ECEF by line 1"),
        (["# J2000", "time,ecef_x,ecef_y,ecef_z,a,b,c"], {}, "ECEF by the heading 'ecef_x', and J2000 by line 1"),
        (["# from ECEF to J2000", f"time,{STATE}"], {}, "ECEF by line 1, and J2000 by line 1; say which holds"),
        (["time,x_eci,y_eci,z_eci,a,b,c"], {"frame": "ITRF"}, "ECI by the heading 'x_eci', and ITRF by what"),
        (["# GPST", f"Time (UTC),{STATE}"], {}, "time system is UTC by the heading .*, and GPST by line 1"),
        ([f"Time (TAI),{STATE}"], {"time_system": "GPS"}, "TAI by the heading .*, and GPS by what was given"),
        ([f"Time (CEST),{STATE}"], {}, "line 2: .*another offset than CEST"),
        (["# times converted from GPS time to UTC", f"time,{STATE}"], {}, "GPS by line 1, and UTC by line 1"),
        (["# Times in Pacific Daylight Time", f"time,{STATE}"], {}, "could be one of several time zones"),
        (["# geocentric latitude", "time,lat,lon,alt,a,b,c"], {}, "only a geodetic latitude"),
        ([f"Time (IST),{STATE}"], {}, "IST could be one of several time zones"),
        ([f"local time,{STATE}"], {}, "could be one of several time zones"),
        (["time,lat,lon,alt_msl,a,b,c"], {}, "above sea level"),
        (["time,x_m,y_m,z_m,vx_dmps,vy_dmps,vz_dmps"], {}, "velocities are 6,9.. m/s from how its positions move"),
        (["time,x_km,y_km,z_km,a,b,c"], {}, "not in orbit.*check the unit"),
    ],
    ids=range(15),
)
def test_what_conflicts_is_refused(tmp_path, head, layout, message):
    with pytest.raises(FileError, match=message):
        read(tmp_path, [*head, *lines()], **layout)


def test_what_else_is_refused(tmp_path):
    for table, message in (
        ([f"Time (CET),{STATE}", *lines(later(1))], "CET is not in force then"),
        ([f"week,tow,{STATE}", *lines(lambda t: f"{WEEK - 2048},{WEEK_S + t}")], "add 1,024 for each roll-over"),
        ([f"time,{STATE}", *lines(later(form="%Y-%m-%d %H:%M"))], "may have lost their last digits"),
        (["time,x,y,z", *lines(states=10 * fixed()[:, :3])], "move at 7. km/s"),
    ):
        with pytest.raises(FileError, match=message):
            read(tmp_path, table)


def test_a_default_yields_to_the_table_and_motion_contradicts_a_frame(tmp_path):
    (series,) = read(tmp_path, [f"time,{STATE}", *lines()], frame="GCRF")
    with pytest.raises(FileError, match="GCRF by what was given, but it moves as an orbit does in Earth-fixed axes"):
        series.ephemeris(tmp_path)
    read(tmp_path, ["# ECEF, UTC", f"time,{STATE}", *lines()])
    check(*series_in(tmp_path / "t.csv", TABLE, Defaults(frame="GCRF", time_system="GPS")))


def spoilt(change, rows=(20, 21, 22)):
    return [change(line.split(",")) if k in rows else line for k, line in enumerate(lines())]


def test_sources_side_by_side_with_a_column_of_names(tmp_path):
    headings = ",".join(["name", "time", *two_receivers()])
    found = read(tmp_path, [headings, *(f"lead,{line},{line[21:]}" for line in lines())])
    assert [series.name for series in found] == ["lead gps1", "lead gps2"]


def test_an_object_with_no_fix_is_shown_and_never_given_anothers(tmp_path):
    rows = [*(f"lead,{line}" for line in lines()), *(f"wing,{line[:20]},0,0,0,0,0,0" for line in lines())]
    read(tmp_path, [f"name,time,{STATE}", *rows])
    assert "of 'wing', no row holds a fix" in console("show", tmp_path / "t.csv").stdout

    def as_fixes(**entry):
        return with_files_read(
            {"epoch": EPOCH, "measurements": [{"module": "wing", "file": "t.csv"} | entry]}, tmp_path
        )

    def as_state(**entry):
        module = {"name": "wing", "state": {"file": "t.csv"} | entry}
        return with_files_read({"epoch": EPOCH, "modules": [module]}, tmp_path)

    for use in (as_fixes, as_state):
        for entry in ({}, {"object": "wing"}):
            with pytest.raises(FileError, match="'wing' is one of its objects, and has no fix"):
                use(**entry)
        use(object="lead")


def holding(text):
    return lambda row: ",".join([row[0], *[text] * 6])


def dated(day):
    return lambda row: ",".join([day + row[0][10:], *row[1:]])


@pytest.mark.parametrize(
    ("cause", "change"),
    [
        *(("blank or NaN", holding(text)) for text in ("", "NaN", "null", "#N/A", "-", "inf")),
        ("blank or NaN", lambda row: row[0]),
        ("blank or NaN", lambda row: ",".join([*row[:2], "", *row[3:]])),
        ("zeros", holding("-0.000")),
        *(("not in orbit", holding(text)) for text in ("-999", "1e300", "4294967295")),
        ("no clear time", lambda row: ",".join(["", *row[1:]])),
        *(("clock not set", dated(day)) for day in ("1980-01-06", "1970-01-01", "1904-01-01")),
        ("GPS week rolled over", dated("2005-10-25")),
        *(("time far from the others", dated(day)) for day in ("2000-01-01", "2099-06-10")),
        ("repeats the last fix", lambda row: f"{row[0]},{cells(fixed()[19])}"),
        ("repeats the last fix", lambda row: f"{row[0]},{cells(fixed()[19] + int(row[0][15]))}"),
        ("no velocity", lambda row: ",".join([*row[:4], "0", "0", "0"])),
    ],
)
def test_rows_with_no_fix(tmp_path, cause, change):
    (series,) = read(tmp_path, [f"time,{STATE}", *spoilt(change)])
    check(series, without=[20, 21, 22])
    assert left_out(series) == {cause: [(22, 24)]}


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("gps_valid", "1", "0"),
        ("isValid", "True", "False"),
        ("fix_type", "3.0", "2.0"),
        ("fix", "1", "0"),
        ("Fix Mode", "3D", "NO_FIX"),
        ("sol_status", "SOL_COMPUTED", "INSUFFICIENT_OBS"),
        ("fixType", "3", "5"),
        ("fix_type", "GPS_FIX_TYPE_3D_FIX", "GPS_FIX_TYPE_NO_FIX"),
        ("valid", "0x01", "0x00"),
        ("nav_mode", "1", "DR"),
        ("gps_status", "0", "V"),
        ("status", "PROPAGATED", "INVALID"),
        ("mode", "ACQUIRING", "NO_FIX"),
        ("stale", "0", "1"),
    ],
)
def test_a_flag(tmp_path, heading, good, bad):
    rows = [f"{line},{bad if k == 7 else good}" for k, line in enumerate(lines())]
    check(*read(tmp_path, [f"time,{STATE},{heading}", *rows]), without=[7])


def test_a_receiver_that_is_frozen_from_the_start_or_in_inertial_axes(tmp_path):
    (series,) = read(tmp_path, [f"time,{STATE}", *spoilt(lambda row: f"{row[0]},{cells(fixed()[40])}", range(5))])
    check(series, without=range(5))
    states = inertial().copy()
    angles = 7.292e-5 * (TIMES_S[50:] - TIMES_S[49])
    turned = (states[49, 0] + 1j * states[49, 1]) * np.exp(1j * angles)
    states[50:, :3] = np.column_stack([turned.real, turned.imag, states[[49] * 10, 2]])
    check(*read(tmp_path, [f"time,{STATE}", *lines(states=states)]), without=range(50, 60))


def test_what_is_no_fault_is_kept(tmp_path):
    (still,) = read(tmp_path, ["time,x,y,z,vx,vy,vz", *lines(values=lambda _: "42164.17,0,0,0,0,0")], frame="ITRF")
    assert len(still.times_s) == 60 and still.states().shape[1] == 6
    (series,) = read(tmp_path, [f"time,{STATE}", *spoilt(dated("2025-09-10"), [58, 59])])  # after a long silence
    assert not left_out(series)


def test_most_rows_may_be_the_bad_ones(tmp_path):
    rows = [line.replace("2025-06-10", "2005-10-25") for line in lines()[:30]]
    check(
        *read(tmp_path, [f"time,{STATE}", *rows, *lines()[30:32]], frame="ITRF"), without=[*range(30), *range(32, 60)]
    )
    rows = [f"{civil(t)},-999,-999,-999,0,0,0" for t in range(-500, -1)]
    check(*read(tmp_path, ["time,x,y,z,vx,vy,vz", *rows, *lines()]))


def test_which_dates_hold(tmp_path):
    ahead = later(1024 * 7 * 24 * 5)
    reset = dated("2000-01-01")
    check(*read(tmp_path, [f"time,{STATE}", *lines()[:59], lines(ahead)[59]]), without=[59])
    check(
        *read(tmp_path, [f"time,{STATE}", *spoilt(reset, range(30))[:30], *lines()[30:33]]),
        without=[*range(30), *range(33, 60)],
    )
    check(*read(tmp_path, [f"time,{STATE}", *lines()[:50], *lines(later(-7 * 24))[50:]]), without=range(50, 60))


def test_each_receiver_has_its_own_flag(tmp_path):
    headings = [f"gps{k}_{name}" for k in "12" for name in ("pos_x", "pos_y", "pos_z", "valid")]
    rows = [f"{line},1,{line[21:]},{int(k != 7)}" for k, line in enumerate(lines(states=fixed()[:, :3]))]
    first, second = read(tmp_path, [",".join(["time", *headings]), *rows])
    check(first, width=3)
    check(second, without=[7], width=3)


def test_units_that_a_size_or_a_title_tells(tmp_path):
    check(*read(tmp_path, ["time,x,y,z,vx,vy,vz", *lines(states=100 * fixed())]))
    check(*read(tmp_path, ["# units: ft, ft/s", "time,x,y,z,vx,vy,vz", *lines(states=fixed() / 0.3048)]))
    drifting = np.array([[42164e3, 2 * t, 0, 0, 2, 0] for t in TIMES_S])
    assert read(tmp_path, ["time,x,y,z,vx,vy,vz", *lines(states=drifting)], frame="ITRF")[0].values["vy"][0] == 2
    with pytest.raises(FileError, match="could be in m/s or in km/s"):
        read(tmp_path, ["time,x,y,z,vx,vy,vz", lines(states=drifting)[0]], frame="ITRF")


@pytest.mark.parametrize("row", [0, 30, 59])
@pytest.mark.parametrize("error", [[5e4, 0, 0, 0, 0, 0], [0, 0, 0, -999, 0, 0]])
def test_a_wild_row_is_no_state(tmp_path, row, error):
    states = fixed().copy()
    states[row] += error
    notes = []
    with reading.watched(reading.Reading(notes.append)):
        (segment,) = read(tmp_path, [f"time,{STATE}", *lines(states=states)])[0].ephemeris(tmp_path).segments
    assert segment.states == pytest.approx(np.delete(inertial(), row, axis=0), abs=0.1)
    assert "fitting neither neighbour: 1 of 60 fixes" in notes[-1]


def test_an_oem_that_jumps_is_not_converted(tmp_path):
    rows = np.column_stack([TIMES_S, inertial()])
    rows[59, 1] += 5e4
    path = tmp_path / "a.oem"
    path.write_text(files.oem(EPOCH, rows, "a", 0))
    done = console("convert", path, "--to", "itc", "--out", tmp_path / "out")
    assert done.returncode == 2 and "m from where its velocity leads" in " ".join(done.stderr.split())
    with pytest.raises(ValueError, match="from where its velocity leads"):
        read_oem(path)[0].state(Epoch.parse(EPOCH) + 2000)


def test_overlapping_dumps_in_any_order(tmp_path):
    (series,) = read(tmp_path, [f"time,{STATE}", *lines()[25:][::-1], f"time,{STATE}", *lines()[:35]])
    check(series)
    assert left_out(series) == {"same as another row": [(63, 72)]}


def test_a_long_table_is_read_as_a_short_one_is(tmp_path):
    """Most of it is split in bulk. Its odd rows are where the lines say."""
    rows = [f"a;{civil(t)};{1000 + t},25" for t in range(20_000)]
    rows[5000:5003] = "# a comment", "name;time;range_m", '"a";' + civil(5002) + ";6002,25"
    rows[12_000] = ""
    rows[15_000] = f"a;{civil(15_000)};"
    (series,) = read(tmp_path, ["name;time;range_m", *rows])
    assert series.values["range"].tolist() == (1000.25 + series.times_s).tolist() and len(series.times_s) == 19_996
    assert left_out(series) == {"blank or NaN": [(15_002, 15_002)]}
    rows[9000] += "x1"
    with pytest.raises(FileError, match="line 9002: range_m: should be a number"):
        read(tmp_path, ["name;time;range_m", *rows])


def test_a_file_that_has_rolled_over_whole(tmp_path):
    read(tmp_path, [f"time,{STATE}", *lines(later(-1024 * 7 * 24))])
    with pytest.raises(FileError, match=r"has a row at 2005-10-2.*a roll-over of the GPS week"):
        with_files_read({"epoch": EPOCH, "measurements": [{"module": "a", "file": "t.csv"}]}, tmp_path)


def test_an_oem_with_a_receivers_faults(tmp_path):
    rows = np.column_stack([TIMES_S, inertial()])
    rows[10, 1:] = 0
    rows[20:22, 1:] = rows[19, 1:]
    path = tmp_path / "a.oem"
    text = files.oem(EPOCH, rows, "a", 0)
    path.write_text(text)
    notes = []
    with reading.watched(reading.Reading(notes.append)):
        (orbit,) = read_oem(path)
    assert "3 of 60 rows left out: zeros (line 23); repeats the last fix (2 rows, lines 33-34)" in notes[0]
    assert [orbit.at(Epoch.parse(EPOCH) + t) for t in (300, 600)] == pytest.approx(inertial()[[10, 20]], abs=0.01)
    path.write_text(re.sub(r"(?m)^(2025\S+) 578\S+", r"\1 1e300", text))
    with pytest.raises(FileError, match="line 13: 1e300 is too large"):
        read_oem(path)
