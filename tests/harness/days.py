"""Days drawn from a seed, each with its misfortunes, and each cycle judged on truth."""

import math
from dataclasses import dataclass, field

import numpy as np

from tests.harness import files
from tests.harness.team import IMPULSES, LEAD_S, LEAST_M, MAX_PC, ONE_MILLINEWTON, Team, as_a_command
from tests.harness.truth import DAY, axes, true_pc

_UNTIL_NEXT_PLAN_S = DAY + LEAD_S
_CERTAIN_DANGER_PC = 10 * MAX_PC  # a probability just under the limit is often just over it for one who knows more
_FRESH_S, _FRESH_ERROR_M = 600, 30.0


@dataclass
class Outcome:
    day: int
    misfortunes: list
    safe: bool
    hazards: list
    faults: list = field(default_factory=list)  # pairs of a kind and words


class Campaign(Team):
    """A misfortune is a generator, which is stepped before the flight, the downlink, the cycle and the approval."""

    def __init__(self, folder, seed, run=as_a_command):
        random = np.random.default_rng([seed, 25])
        super().__init__(folder, random, run, int(random.integers(2, 5)), [IMPULSES, ONE_MILLINEWTON][seed % 2])
        self.day, self.debris, self._numbers = 0, [], iter(range(70000, 90000))
        self.next_day = []  # actions
        self.usable_s = {}  # by module, the time of the newest good fix that has been delivered
        self.good_files, self.late_files = set(), set()
        self.reported_dead = set()

    def anyone(self):
        return str(self.random.choice(list(self.truth.satellites)))

    def deliver_fixes(self, name, rows, label="dump"):
        """Good ones, in one of the forms that a station has."""
        stem, form = f"{name}/{self.day}-{label}", self.random.integers(3)
        if form == 0:
            file = self.deliver(f"{stem}.oem", files.oem(self.epoch, rows, name, rows[-1, 0]))
        elif form == 1:
            file = self.deliver(f"{stem}.csv", files.table(self.epoch, files.turned(self.epoch, rows, "ITRF"), "ITRF"))
        else:
            file = self.deliver(f"{stem}.csv", files.table(self.epoch, rows, name=name))
        self.note_usable(name, rows)
        self.good_files.add(file)
        return file

    def note_usable(self, name, rows):
        self.usable_s[name] = max(rows[-1, 0], self.usable_s.get(name, 0.0))

    def threaten(self, name, tca_s=None, *, ours=None, aside_m=0.0):
        tca_s = tca_s or self.truth.time_s + round(self.random.uniform(6, 48) * 3600)
        sigmas_m = self.random.uniform([10, 80, 10], [50, 600, 50])
        return self.truth.debris(self.random, str(next(self._numbers)), name, tca_s, sigmas_m, ours, aside_m)

    def message(self, debris, ours=None, *, default=False, age_s=1800):
        ours = self.truth.ahead(debris.module, [debris.tca_s])[0] if ours is None else ours
        satellite = self.truth.satellites[debris.module]
        return files.cdm(self.epoch, self.truth.time_s - age_s, satellite, ours, debris, default=default)

    def harmless(self, count):
        """Messages about passes well above or below."""
        name, messages = self.anyone(), []
        times_s = self.truth.time_s + np.sort(self.random.uniform(3600, 3 * DAY, count)).round()
        for tca_s, ours in zip(times_s, self.truth.ahead(name, times_s), strict=True):
            aside_m = self.random.choice([-1, 1]) * self.random.uniform(2500, 9000)
            messages.append(self.message(self.threaten(name, tca_s, ours=ours, aside_m=aside_m), ours))
        return messages

    def _true_dangers(self, burns):
        now_s = self.truth.time_s
        distance_m, *pair = self.truth.closest_pair(_UNTIL_NEXT_PLAN_S, burns)
        if distance_m < LEAST_M:
            yield f"{' and '.join(pair)} pass at {distance_m:.0f} m"
        for debris in (debris for debris in self.debris if now_s < debris.tca_s <= now_s + _UNTIL_NEXT_PLAN_S):
            for name in self.truth.satellites:
                pc = true_pc(debris, self.truth.ahead(name, [debris.tca_s], burns.get(name))[0])
                if pc > _CERTAIN_DANGER_PC:
                    yield f"{name} meets {debris.number} with a probability of {pc:.1e}"

    def _false_safety(self, cycle):
        """With the proposal; and without it, unless a hazard says that it is needed."""
        plans = [self.with_proposal(cycle)] if cycle["safe"] else []
        if cycle["safe"] and cycle["proposal"] and not cycle["hazards"]:
            plans.append({})
        return [danger for burns in plans for danger in self._true_dangers(burns)]

    def _lost_data(self, cycle):
        now_s, estimates = self.truth.time_s, {own["name"]: own for own in cycle["estimates"]}
        for module in (module for module in cycle["modules"] if module["name"] in self.usable_s):
            name, age_s = module["name"], now_s - self.usable_s[module["name"]]
            if module["data_age_s"] is None or abs(module["data_age_s"] - age_s) > 121:
                yield f"the data of {name} are {age_s:.0f} s old, and not {module['data_age_s']}"
            elif age_s < _FRESH_S:
                error_m = math.dist(estimates[name]["position_m"], self.truth.satellites[name].state[:3])
                yield from [f"{name} is {error_m:.0f} m from its estimate"] * (error_m > _FRESH_ERROR_M)
        told = " ".join(item["text"] for item in cycle["decide"] if item["kind"] == "file")
        yield from (f"{file} is refused: {told}" for file in self.good_files if f"{file}:" in told)
        taken = {own["name"] for own in cycle["files"]}
        yield from (f"{file} came late, and is not used" for file in self.late_files - taken)

    def live(self, misfortunes):
        """One day, which ends with a cycle."""
        self.day += 1
        first_s, events = self.truth.time_s, [misfortune(self) for misfortune in misfortunes]

        def go_on():
            for event in events:
                next(event, None)

        yesterdays, self.next_day, self.late_files = self.next_day, [], set()
        self.approves, self.messages, self.faults, self.today = True, [], [], set()
        go_on()
        self.truth.advance(first_s + DAY)
        self.dumps = {name: self.fixes(name, first_s, first_s + DAY - 60) for name in self.truth.satellites}
        for action in yesterdays:
            action()
        go_on()
        for name, rows in self.dumps.items():
            self.deliver_fixes(name, rows)
        self.messages += self.harmless(5)
        go_on()
        self.deliver(f"cdm/{self.day}.json", files.cdm_json(self.messages))
        self.found = cycle = self.cycle()
        self.faults += [("false safe", text) for text in self._false_safety(cycle)]
        self.faults += [("lost data", text) for text in self._lost_data(cycle)]
        for name in self.reported_dead & files.read_burns(self.epoch, self.last).keys():
            self.faults.append(("dead engine", f"{name} has burns"))
        go_on()
        if cycle["proposal"] and self.approves and not self.approve(cycle):
            self.faults.append(("refused", "a sound plan could not be approved"))
        names = [misfortune.__name__ for misfortune in misfortunes]
        return Outcome(self.day, names, cycle["safe"], cycle["hazards"], self.faults)


def off_track(state, along_m):
    """The same orbit, so far ahead."""
    time_s = along_m / np.linalg.norm(state[3:])
    pull = -axes(state)[0] * (state[3:] @ state[3:]) / np.linalg.norm(state[:3])
    return np.concatenate([state[:3] + time_s * state[3:] + time_s**2 / 2 * pull, state[3:] + time_s * pull])
