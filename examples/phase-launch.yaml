# The eight satellites of launch 2026-134 spread 10° apart by drag alone, as soon as they can. Their orbits are real;
# their masses and areas are invented. The element sets are CelesTrak's of 15 June 2026, and are not shipped with this
# file: point `file` at your own download, and set the epoch and the objects to suit.
epoch: '2026-06-15T12:00:00Z'
time_limit_s: 120
reference: {module: A}
window: {start_s: 3600, end_s: 7776000}  # 90 days
constraints: {min_distance_m: 200, min_altitude_m: 500000}
dynamics: {degree: 20}
phasing: {gap_deg: 10, soonest: true}
modules:
- &cubesat
  name: A
  state: {file: &sets ../../shared/data/tle/launch_2026_134_20260615.tle, object: 2026-134A}
  maneuver: phase
  mass_kg: 5
  drag_control: {low_area_m2: 0.04, high_area_m2: 0.2, min_hold_s: 3000, max_share: 0.8}
- {<<: *cubesat, name: B, state: {file: *sets, object: 2026-134B}}
- {<<: *cubesat, name: C, state: {file: *sets, object: 2026-134C}}
- {<<: *cubesat, name: D, state: {file: *sets, object: 2026-134D}}
- {<<: *cubesat, name: E, state: {file: *sets, object: 2026-134E}}
- {<<: *cubesat, name: F, state: {file: *sets, object: 2026-134F}}
- {<<: *cubesat, name: G, state: {file: *sets, object: 2026-134G}}
- {<<: *cubesat, name: H, state: {file: *sets, object: 2026-134H}}
