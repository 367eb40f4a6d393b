"""Fly a reply's burns in satkit and check every constraint of its request, using nothing of the product."""

import math
from itertools import pairwise

import numpy as np
import satkit

from tests import peer
from tests.cases import MU

# Two propagators differ by this much over a few orbits, and by this much more for each day squared.
APART_M, APART_M_PER_DAY2 = 0.5, 0.01
APART_M_PER_DAY = 1.0  # with the Sun and the Moon, whose ephemerides differ
SAMPLES_PER_ORBIT, LONG_SAMPLES_PER_ORBIT = 720, 96
AXES_BARRED = {"any": [], "no_radial": [0], "along_track": [0, 2]}
SLACK_M = 0.05  # two propagators, and straight lines between samples, differ by this much


def vector_of(state):
    return np.array(state["position_m"] + state["velocity_mps"])


def least_distance(offsets):
    """Of a relative path [..., time, 3], taken as straight between samples."""
    start, chord = offsets[..., :-1, :], np.diff(offsets, axis=-2)
    along = np.clip(-(start * chord).sum(-1) / np.maximum((chord * chord).sum(-1), 1e-30), 0, 1)
    return float(np.linalg.norm(start + along[..., None] * chord, axis=-1).min(initial=math.inf))


def moments_of(burn):
    return [burn["start_s"] + share * burn["duration_s"] for share in (0, 0.5, 1)]


def part_of(burn, share):
    """As a list of burns, which is empty for none of it."""
    scaled = {name: [share * value for value in burn[name]] for name in ("dv_mps", "dv_rtn_mps")}
    return [burn | scaled | {"duration_s": share * burn["duration_s"]}] if share else []


class Flown:
    def __init__(self, request, reply):
        self.request, self.reply = request, reply
        self.dynamics = {"preset": "auto"} | request.get("dynamics", {})
        self.target_shifts = {}  # by a window's end
        self.modules = list(zip(request["modules"], reply["modules"], strict=True))
        self.planned = [bool(asked.get("maneuver")) for asked, _ in self.modules]
        first = vector_of(reply["modules"][0]["initial"])
        a_m = 1 / (2 / np.linalg.norm(first[:3]) - first[3:] @ first[3:] / MU)
        self.period_s = period_s = math.tau * math.sqrt(a_m**3 / MU)
        # The osculating period is within 0.5% of the mean one that the service takes for the default.
        self.after_s = request["constraints"].get("after_s", 0.995 * period_s)
        ends_s = [self.window(asked)["end_s"] for asked, _ in self.modules]
        horizon_s = max(ends_s) + self.after_s
        marks_s = [burn["start_s"] for _, plan in self.modules for burn in plan["burns"] if not burn["duration_s"]]
        marks_s += [*ends_s, horizon_s, request.get("scatter", {}).get("time_s", 0.0)]
        if any(asked.get("propulsion", {}).keys() & {"sunlit_only", "directions"} for asked, _ in self.modules):
            marks_s += [t for _, plan in self.modules for burn in plan["burns"] for t in moments_of(burn)]
        step_s = period_s / (SAMPLES_PER_ORBIT if horizon_s < 30 * period_s else LONG_SAMPLES_PER_ORBIT)
        times_s = np.union1d(np.arange(0, horizon_s, step_s), marks_s)
        self.times_s = times_s[(times_s >= 0) & (times_s <= horizon_s)]
        self.states = np.array([self.fly(k, plan["burns"]) for k, (_, plan) in enumerate(self.modules)])

    def window(self, asked):
        return asked.get("window", self.request["window"])

    def fly(self, index, burns, times_s=None, state=None):
        asked, plan = self.modules[index]
        times_s, start_s = (self.times_s, 0.0) if times_s is None else (times_s, times_s[0])
        state = vector_of(plan["initial"]) if state is None else state
        isp_s = asked.get("propulsion", {}).get("isp_s")
        craft = {"area_m2": plan["craft"]["area_m2"]} | asked  # which the service may have assumed
        return peer.fly(self.request["epoch"], state, burns, times_s, isp_s, start_s, craft, **self.dynamics)

    def coast(self, state, times_s, craft):
        return peer.fly(self.request["epoch"], state, [], times_s, craft=craft, **self.dynamics)

    def others(self, index):
        return [k for k in range(len(self.modules)) if k != index and (self.planned[k] or self.planned[index])]

    def extremes_m(self):
        closest_m, farthest_m = math.inf, 0.0
        for k in range(len(self.modules)):
            offsets = self.states[[other for other in self.others(k) if other > k], :, :3] - self.states[k, :, :3]
            closest_m = min(closest_m, least_distance(offsets))
            farthest_m = max(farthest_m, np.linalg.norm(offsets, axis=-1).max(initial=0))
        return closest_m, farthest_m

    def keep_out_m(self):
        late = self.times_s >= self.request["scatter"]["time_s"]
        coasts = np.array(
            [self.fly(k, [b for b in plan["burns"] if b["committed"]]) for k, (_, plan) in enumerate(self.modules)]
        )
        fleeing = [k for k, (asked, _) in enumerate(self.modules) if asked.get("maneuver") == "scatter"]
        return min((least_distance(coasts[:, late, :3] - self.states[k, late, :3]) for k in fleeing), default=math.inf)

    def missed_burn_m(self, shares=(0.0,)):
        """Stop each module's thrust at each of these shares of each burn."""
        least_m = math.inf
        for index, (_, plan) in enumerate(self.modules):
            for number, burn in enumerate(plan["burns"]):
                if not 0 <= burn["start_s"] < self.times_s[-1]:
                    continue
                # Branch off at a sample before the burn; its state already holds any impulse at that time.
                first = int(np.searchsorted(self.times_s, burn["start_s"])) - 1
                span = slice(max(first, 0), int(np.searchsorted(self.times_s, burn["start_s"] + self.after_s)))
                times_s, state = self.times_s[span], self.states[index, first] if first >= 0 else None
                kept = [b for b in plan["burns"][:number] if b["duration_s"] or b["start_s"] > times_s[0]]
                for share in shares:
                    path = self.fly(index, kept + part_of(burn, share), times_s, state)
                    offsets = self.states[self.others(index), span, :3] - path[:, :3]
                    least_m = min(least_m, least_distance(offsets[:, times_s >= burn["start_s"]]))
        return least_m

    def miss(self, index):
        asked, plan = self.modules[index]
        end_s = self.window(asked)["end_s"]
        target = vector_of(plan["target"]) + self.target_shifts.get(end_s, 0.0)
        return self.states[index, np.searchsorted(self.times_s, end_s)] - target

    def rule_checks(self, index):
        """The engine's operating rules, for the planned burns."""
        asked, plan = self.modules[index]
        engine, burns = asked.get("propulsion", {}), [burn for burn in plan["burns"] if not burn["committed"]]
        if not burns:
            return {}
        starts_s, middles_s, ends_s = np.array([moments_of(burn) for burn in burns]).T
        spans = self.request.get("no_burn", []) + asked.get("no_burn", [])
        checks = {
            "steering": all((burn["frame"] == "rtn") == (engine.get("steering") == "rtn") for burn in burns),
            "no_burn": not any(((starts_s < span["end_s"]) & (ends_s > span["start_s"])).any() for span in spans),
            "max_duration": (ends_s - starts_s).max() <= engine.get("max_duration_s", math.inf),
        }
        if barred := AXES_BARRED[engine.get("directions", "any")]:
            axes = peer.rtn_axes(self.states[index, np.searchsorted(self.times_s, middles_s)])
            local = np.array(
                [
                    b["dv_rtn_mps"] if b["frame"] == "rtn" else own @ b["dv_mps"]
                    for b, own in zip(burns, axes, strict=True)
                ]
            )
            aside = np.linalg.norm(local[:, barred], axis=1) / np.linalg.norm(local, axis=1)
            checks["directions"] = aside.max() < math.radians(0.1)
        if "duty" in engine:
            firsts_s = np.append(starts_s, ends_s - self.period_s)[:, None]
            inside_s = np.minimum(ends_s, firsts_s + self.period_s) - np.maximum(starts_s, firsts_s)
            checks["duty"] = inside_s.clip(0).sum(axis=1).max() <= engine["duty"] * self.period_s
        if engine.get("sunlit_only"):
            latest = np.searchsorted(starts_s, self.times_s, side="right") - 1
            firing = np.flatnonzero((latest >= 0) & (self.times_s <= ends_s[latest]))
            suns = satkit.sun.pos_gcrf([peer.instant(self.request["epoch"], t) for t in self.times_s[firing]])
            pairs = zip(np.reshape(suns, (-1, 3)), self.states[index, firing, :3], strict=True)
            checks["sunlit"] = all(satkit.sun.shadowfunc(sun, position) == 1 for sun, position in pairs)
        return checks

    def module_faults(self, index):
        asked, plan = self.modules[index]
        window, engine, burns = self.window(asked), asked.get("propulsion", {}), plan["burns"]
        miss, tolerance = self.miss(index), {"position_m": 1.0, "velocity_mps": 1e-3} | asked.get("tolerance", {})
        apart_m = APART_M + APART_M_PER_DAY2 * (window["end_s"] / 86400) ** 2
        if window["end_s"] > 86400 and peer.spelt_out(self.dynamics).get("sun_moon"):
            apart_m += APART_M_PER_DAY * window["end_s"] / 86400
        sizes = [float(np.linalg.norm(burn["dv_mps"])) for burn in burns]
        checks = {
            f"misses by {np.linalg.norm(miss[:3])} m": np.linalg.norm(miss[:3]) < tolerance["position_m"] + apart_m,
            f"misses by {np.linalg.norm(miss[3:])} m/s": np.linalg.norm(miss[3:])
            < tolerance["velocity_mps"] + apart_m / 1000,
            "Δv limit": sum(sizes) <= asked.get("dv_limit_mps", math.inf),
            "Δv total": math.isclose(sum(sizes), plan["total_dv_mps"], abs_tol=1e-9),
            "burn wait": all(
                b["start_s"] - a["start_s"] - a["duration_s"] >= engine.get("burn_wait_s", 0)
                for a, b in pairwise(burns)
                if not (a["committed"] and b["committed"])
            ),
        } | self.rule_checks(index)
        mass_kg, exhaust_mps = asked.get("mass_kg", 1.0), 9.80665 * engine.get("isp_s", 1e30)
        for burn, size in zip(burns, sizes, strict=True):
            used = -math.expm1(-size / exhaust_mps)
            if burn["start_s"] < 0:  # the mass was given part of the way through it
                mass_kg /= 1 + used * burn["start_s"] / burn["duration_s"]
            duration_s = mass_kg * used * exhaust_mps / engine.get("thrust_n", math.inf)
            mass_kg *= 1 - used
            checks[f"burn at {burn['start_s']}"] = burn["committed"] or (
                engine.get("min_burn_mps", 0) <= size <= engine.get("max_burn_mps", math.inf)
                and window["start_s"] <= burn["start_s"] <= burn["start_s"] + burn["duration_s"] <= window["end_s"]
                and math.isclose(burn["duration_s"], duration_s, rel_tol=1e-4)
            )
        return [f"{plan['name']}: {name}" for name, held in checks.items() if not held]

    def faults(self):
        limits, (closest_m, farthest_m) = self.request["constraints"], self.extremes_m()
        least_m = limits["min_distance_m"] - SLACK_M
        checks = {
            f"closest {closest_m}": closest_m >= least_m,
            f"farthest {farthest_m}": farthest_m <= limits.get("max_distance_m", math.inf) + SLACK_M,
        }
        if any(asked.get("maneuver") == "scatter" for asked, _ in self.modules):
            checks["keep-out"] = self.keep_out_m() >= self.request["scatter"]["distance_m"] - SLACK_M
        if limits.get("passive_safety"):
            checks["passive safety"] = self.missed_burn_m((0.0, 0.3, 0.7)) >= least_m
        own = [fault for index in np.flatnonzero(self.planned) for fault in self.module_faults(index)]
        return own + [name for name, held in checks.items() if not held]


def confirm(request, reply):
    """Assert that a plan is called feasible and that satkit agrees. Returns the flight."""
    assert reply.feasible, reply.violations
    flown = Flown(request, reply.model_dump())
    assert flown.faults() == []
    return flown
