"""Between the burns that people command and those that the executive plans, which are what an engine delivers."""

import math
from collections.abc import Mapping, Sequence

from astro.constants import STANDARD_GRAVITY
from astro.time_frames.time import Epoch
from ground.operating.calibration import MISSED_SHARE, scaled
from ground.operating.cluster import Satellite
from ground.operating.records import FlownBurn, Ledger, ModuleLedger
from ground.operating.telling import Told
from messages.executive.step import BurnCommand, BurnOutcome, ModuleReport

_USUAL_MASS_KG = 100.0
_TELLING_MPS = 5e-3  # a smaller burn is never called missed on the orbit's word alone


def calibrated(module: Satellite, own: ModuleLedger) -> Satellite:
    """As it has been found to be."""
    limits = module.propulsion.model_dump(include={"thrust_n", "min_burn_mps", "max_burn_mps"})
    engine = module.propulsion.model_copy(update={name: own.scale * limit for name, limit in limits.items() if limit})
    changes = {"propulsion": engine, "cd": module.cd * own.drag_ratio}
    return module.model_copy(update=changes | ({"mass_kg": own.mass_kg} if own.mass_kg else {}))


def with_proposal(own: ModuleLedger, now_s: float) -> list[BurnCommand]:
    return own.burns if own.proposal is None else [burn for burn in own.burns if burn.start_s < now_s] + own.proposal


def as_commanded(own: ModuleLedger, planned: Sequence[BurnCommand]) -> list[BurnCommand]:
    known = {burn.id: burn for burn in own.burns}
    return [known.get(burn.id) or scaled(burn, 1 / own.scale) for burn in planned]


class Accounts:
    """Of the burns, for one cycle."""

    def __init__(self, ledger: Ledger, told: Told) -> None:
        self._ledger, self._told = ledger, told
        self.flown: list[FlownBurn] = []
        self._outcomes: dict[str, list[BurnOutcome]] = {name: [] for name in ledger.modules}
        for report in told.reports:
            own = ledger.modules[report.module]
            own.can_thrust = own.can_thrust if report.can_thrust is None else report.can_thrust
        for name, own in ledger.modules.items():
            for burn in list(own.burns):
                if (outcome := told.outcomes.get(burn.id)) and outcome.status != "executed":
                    self._strike(name, burn, outcome, None)

    def _note(self, name: str, burn: BurnCommand, share: float | None, *, missed: bool) -> None:
        epoch, size_mps = str(Epoch.parse(self._ledger.epoch) + round(burn.start_s)), math.hypot(*burn.held_mps)
        self.flown.append(FlownBurn(id=burn.id, module=name, epoch=epoch, dv_mps=size_mps, share=share, missed=missed))

    def _strike(self, name: str, burn: BurnCommand, outcome: BurnOutcome, share: float | None) -> None:
        self._ledger.modules[name].burns.remove(burn)
        self._outcomes[name].append(outcome.model_copy(update={"reason": outcome.reason or "so it was reported"}))
        self._note(name, burn, share, missed=True)

    def _spend(self, module: Satellite, burn: BurnCommand, share: float) -> None:
        own, isp_s = self._ledger.modules[module.name], module.propulsion.isp_s
        own.spent_mps += (dv_mps := share * math.hypot(*burn.held_mps))
        if isp_s and (mass_kg := own.mass_kg or module.mass_kg):
            own.mass_kg = mass_kg * math.exp(-dv_mps / (isp_s * STANDARD_GRAVITY))

    def report(self, module: Satellite, shares: Mapping[int, float], until_s: float, *, stale: bool) -> ModuleReport:
        """The burns that ended before the measurements did, at `until_s`, leave the ledger."""
        own, name, held = self._ledger.modules[module.name], module.name, []
        for burn in list(own.burns):
            share, said_flown = shares.get(burn.id), burn.id in self._told.outcomes
            if share is not None and share < MISSED_SHARE and math.hypot(*burn.held_mps) > _TELLING_MPS:
                self._strike(name, burn, BurnOutcome(id=burn.id, status="missed", reason="the orbit shows none"), share)
            elif not own.can_thrust and share is None and not said_flown:
                own.burns.remove(burn)
            else:
                held.append(scaled(burn, delivered := own.scale if share is None else max(share, 1e-3)))
                if burn.end_s < until_s:
                    own.burns.remove(burn)
                    self._outcomes[name].append(BurnOutcome(id=burn.id, status="executed"))
                    self._note(name, burn, share, missed=False)
                    self._spend(module, burn, delivered)
        for given in (given for given in self._told.reports if given.module == name):
            own.mass_kg = given.mass_kg or own.mass_kg
        return ModuleReport(
            module=name,
            mass_kg=own.mass_kg or module.mass_kg or _USUAL_MASS_KG,
            spent_mps=own.spent_mps,
            can_thrust=own.can_thrust,
            burns=sorted(self._outcomes[name], key=lambda outcome: outcome.id),
            held_burns=held,
            commandable=not stale,
        )
