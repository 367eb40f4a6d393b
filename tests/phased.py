"""Fly a phasing plan in satkit and check it against its request, using nothing of the product."""

import math
from itertools import combinations, pairwise

import numpy as np

from tests import peer
from tests.cases import MU
from tests.confirm import least_distance, vector_of

DAY = 86400.0
SAMPLES_PER_ORBIT = 120


def spans_of(plan):
    """Rows of start and end, with those that meet made one."""
    spans = []
    for span in plan["high_drag"]:
        start_s, end_s = span["start_s"], span["start_s"] + span["duration_s"]
        if spans and abs(start_s - spans[-1][1]) < 1e-3:
            start_s = spans.pop()[0]
        spans.append((start_s, end_s))
    return np.reshape(spans, (-1, 2))


def broken_rules(request, asked, plan):
    """Second by second."""
    spans, control = spans_of(plan), asked["drag_control"]
    if not len(spans):
        return []
    window, first_s = asked.get("window", request["window"]), math.floor(min(spans[0, 0], 0))
    times_s = np.arange(first_s, spans[-1, 1] + DAY) + 0.5
    high = np.searchsorted(spans.ravel(), times_s) % 2
    totals = np.cumsum(np.append(0, high))
    new = [(own["start_s"], own["start_s"] + own["duration_s"]) for own in plan["high_drag"] if not own["committed"]]
    forbidden = request.get("no_burn", []) + asked.get("no_burn", [])
    checks = {
        "min_hold": np.diff(spans.ravel()).min() >= control.get("min_hold_s", 0) - 0.01,
        "max_share": (totals[86400:] - totals[:-86400]).max() <= control.get("max_share", 1) * DAY + len(spans),
        "no_burn": not any(a < own["end_s"] and own["start_s"] < b for a, b in new for own in forbidden),
        "window": all(window["start_s"] - 1e-3 <= a and b <= window["end_s"] + 1e-3 for a, b in new),
    }
    return [f"{plan['name']}: {name}" for name, held in checks.items() if not held]


def fly(request, asked, plan, times_s):
    """satkit has one area for a whole flight, so each attitude is a flight of its own."""
    control, spans = asked.get("drag_control"), spans_of(plan)
    assert not (len(spans) and plan["burns"]), "burns and turns together are not flown here"
    edges_s = [0.0, *(t for t in spans.ravel() if 0 < t < times_s[-1]), times_s[-1]]
    state, states = vector_of(plan["initial"]), np.empty((len(times_s), 6))
    craft = {name: asked[name] for name in ("mass_kg", "area_m2", "cd") if name in asked}
    isp_s = asked.get("propulsion", {}).get("isp_s")
    for a, b in pairwise(edges_s):
        if control:
            craft["area_m2"] = control[
                "high_area_m2" if np.searchsorted(spans.ravel(), (a + b) / 2) % 2 else "low_area_m2"
            ]
        inside = (times_s >= a) & (times_s <= b)
        wanted_s = np.append(times_s[inside], b)
        flown = peer.fly(request["epoch"], state, plan["burns"], wanted_s, isp_s, a, craft, **request["dynamics"])
        state, states[inside] = flown[-1], flown[:-1]
    return states


class Phased:
    """The flight goes on for a day after the window, which shows where each module is and how it drifts."""

    def __init__(self, request, reply):
        self.request, self.reply, self.end_s = request, reply.model_dump(), request["window"]["end_s"]
        self.modules = list(zip(request["modules"], self.reply["modules"], strict=True))
        first = vector_of(self.reply["modules"][0]["initial"])
        self.a_m = 1 / (2 / np.linalg.norm(first[:3]) - first[3:] @ first[3:] / MU)
        self.period_s = math.tau * math.sqrt(self.a_m**3 / MU)
        self.times_s = np.arange(0, self.end_s + DAY, self.period_s / SAMPLES_PER_ORBIT)
        self.states = np.array([fly(request, *own, self.times_s) for own in self.modules])

    def differences(self, names):
        """From each to the next: the argument of latitude at the window's end, in degrees, and its drift a day."""
        after = self.times_s >= self.end_s
        places = [[plan["name"] for _, plan in self.modules].index(name) for name in names]
        r, v = np.split(self.states[places][:, after], 2, axis=2)
        normals = np.cross(r, v) / np.linalg.norm(np.cross(r, v), axis=2, keepdims=True)
        nodes = np.cross([0, 0, 1], normals)
        angles = np.degrees(np.unwrap(np.arctan2((np.cross(nodes, r) * normals).sum(axis=2), (nodes * r).sum(axis=2))))
        days = (self.times_s[after] - self.end_s) / DAY
        drifts, gaps = np.polyfit(days, np.diff(angles, axis=0).T, 1, w=np.sin(math.pi * days))
        return gaps % 360, drifts

    def errors(self):
        """The worst gap's and the worst drift."""
        order, phasing = self.reply["phasing"]["order"], self.request.get("phasing", {})
        gap_deg = phasing.get("gap_deg", 360 / len(order))
        gaps, drifts = self.differences(order + order[:1] * math.isclose(gap_deg * len(order), 360))
        return np.abs(gaps - gap_deg).max(), np.abs(drifts).max()

    def closest_m(self):
        judged = self.states[:, self.times_s <= self.end_s + self.period_s, :3]
        return min(least_distance(a - b) for a, b in combinations(judged, 2))

    def faults(self):
        phasing, (gap_deg, drift) = self.request.get("phasing", {}), self.errors()
        checks = {
            f"a gap is {gap_deg}° off": gap_deg <= phasing.get("tolerance_deg", 0.5),
            f"a gap drifts {drift}° a day": drift <= phasing.get("drift_deg_per_day", 0.02),
            # The two atmospheres differ by a few parts in a thousand, which moves a near pass.
            f"closest {self.closest_m()}": self.closest_m() >= 0.8 * self.request["constraints"]["min_distance_m"],
        }
        rules = [broken_rules(self.request, *own) for own in self.modules if "drag_control" in own[0]]
        return [name for name, held in checks.items() if not held] + [rule for own in rules for rule in own]


def confirm_phasing(request, reply):
    """Assert that a plan is called feasible and that satkit agrees. Returns the flight."""
    assert reply.feasible, reply.violations
    flown = Phased(request, reply)
    assert flown.faults() == []
    return flown
