"""The maneuver service: its contract bound to its handlers."""

from typing import Any

from astro.relative.neighbours import FEWEST
from bus.budget import Budget
from bus.shell import Service
from messages.contracts import MANEUVER
from messages.maneuver.plan import PlanRequest
from messages.maneuver.propagate import PropagateRequest
from messages.maneuver.tuning import ManeuverTuning
from services.maneuver.compile_ahead import compile_ahead
from services.maneuver.design import design
from services.maneuver.plan import plan
from services.maneuver.propagate import propagate


def _warm_up() -> None:
    """Small requests that between them call every kernel."""
    orbit = {"a_m": 7e6, "e": 0.001, "i_deg": 50, "raan_deg": 0, "argp_deg": 0, "mean_anomaly_deg": 0}
    bare = {"preset": "gravity_only", "degree": 2}  # which keeps them quick
    common: dict[str, Any] = {"epoch": "2024-01-01", "reference": {"keplerian": orbit}, "dynamics": bare}
    sigma = {"position_m": [10, 10, 10], "velocity_mps": [0.02, 0.02, 0.02]}
    coasting = {"name": "a", "state": {"roe": {}}, "mass_kg": 100, "sigma_rtn": sigma}
    planned = {
        "name": "b",
        "state": {"roe": {"ae_m": 600, "zmax_m": 300}},
        "mass_kg": 100,
        "maneuver": "reconfigure",
        "target": {"roe": {"ae_m": 1200, "zmax_m": 600}},
        "propulsion": {"thrust_n": 1, "isp_s": 200, "burn_wait_s": 100},
    }
    constraints = {"min_distance_m": 250, "passive_safety": True, "after_s": 600}
    limits = {"window": {"start_s": 0, "end_s": 6000}, "constraints": constraints}
    # Annealing checks paths for conflicts even where there are none.
    tuning = ManeuverTuning.model_validate({"reconfigure": {"anneal": {"max_steps": 2}}})
    plan(
        PlanRequest.model_validate(common | limits | {"modules": [coasting, planned], "method": "anneal"}),
        tuning,
        Budget(3600),
    )
    crowd = [coasting | {"name": f"c{k}", "state": {"roe": {"yd_m": 3000 + 500 * k}}} for k in range(FEWEST)]
    plan(PlanRequest.model_validate(common | limits | {"modules": [planned, *crowd]}), tuning, Budget(3600))
    # Only a pair that would collide is kept outside an ellipsoid. The conjunction is harmless, which is quicker.
    passing = {"b": orbit, "c": orbit | {"a_m": 7.0001e6, "i_deg": 99}}
    objects = [coasting | {"name": name, "state": {"keplerian": elements}} for name, elements in passing.items()]
    risky = {
        "window": {"start_s": 0, "end_s": 2500},
        "constraints": {"min_distance_m": 1, "max_pc": 1e-6, "after_s": 0},
        "conjunctions": [{"epoch": "2024-01-01T00:00:01", "objects": objects, "radius_m": 1}],
        "modules": [coasting, {"name": "b", "state": {"roe": {"zmax_m": 2000, "beta_deg": 90}}}],
    }
    plan(PlanRequest.model_validate(common | risky), tuning, Budget(3600))
    # A long plan in thrust arcs, with a free element and every rule.
    rules = {"thrust_n": 0.01, "isp_s": 1000, "duty": 0.5, "sunlit_only": True, "directions": "no_radial"}
    slow = planned | {"propulsion": rules, "target": {"roe": {"ae_m": 900, "zmax_m": 450, "yd_m": "free"}}}
    long = {"window": {"start_s": 0, "end_s": 150_000}, "modules": [coasting, slow]}
    plan(PlanRequest.model_validate(common | limits | long | {"path_samples": 2}), tuning, Budget(3600))
    hull = {"mass_kg": 5, "drag_control": {"low_area_m2": 0.04, "high_area_m2": 0.2}, "maneuver": "station_keep"}
    free = dict.fromkeys(("ae_m", "zmax_m", "beta_deg", "gamma_deg"), "free")
    pair = [
        hull | {"name": str(m), "state": {"roe": {"yd_m": m}}, "target": {"roe": free | {"yd_m": m}}} for m in (0, 900)
    ]
    air = bare | {"drag": {"density_kgpm3": 1e-13, "altitude_m": 6e5, "scale_height_m": 7e4}}
    plan(PlanRequest.model_validate(common | limits | {"dynamics": air, "modules": pair}), tuning, Budget(3600))
    elements = {name: value for name, value in orbit.items() if name != "a_m"}
    elements |= {"epoch": common["epoch"], "mean_motion_revpday": 15, "bstar": 1e-4}
    modules = [coasting, {"name": "b", "state": {"omm": elements}}]
    outputs = {"modules": modules, "times_s": [60.0], "output_frame": "ITRF", "dynamics": {}}
    propagate(PropagateRequest.model_validate(common | outputs), tuning, Budget(3600))


SERVICE = Service(
    MANEUVER,
    {"maneuver.plan": plan, "maneuver.propagate": propagate, "maneuver.design": design},
    _warm_up,
    compile_ahead,
)
