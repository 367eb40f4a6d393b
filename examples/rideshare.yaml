# Four satellites of launch 2026-134 stop drifting and line up 200 km apart in ten days. Their orbits are real; their
# masses and engines are invented. The element sets are CelesTrak's of 15 June 2026, and are not shipped with this file:
# point `file` at your own download, and set the epoch and the objects to suit.
epoch: '2026-06-15T12:00:00Z'
time_limit_s: 90
reference: {module: B}
window: {start_s: 3600, end_s: 864000}
constraints: {min_distance_m: 200}
modules:
- &smallsat
  name: B
  state: {file: &sets ../../shared/data/tle/launch_2026_134_20260615.tle, object: 2026-134B}
  # Thrust along the track cannot turn a plane, and the shape of the orbit does not matter here.
  target: {roe: &anyhow {yd_m: 0, ae_m: free, beta_deg: free, zmax_m: free, gamma_deg: free}}
  maneuver: reconfigure
  mass_kg: 40
  area_m2: 0.3
  tolerance: {position_m: 200, velocity_mps: 0.2}
  propulsion: {thrust_n: 0.001, isp_s: 1100, steering: rtn, directions: along_track, max_duration_s: 1500, duty: 0.4, sunlit_only: true}
- <<: *smallsat
  name: C
  state: {file: *sets, object: 2026-134C}
  target: {roe: {<<: *anyhow, yd_m: 200000}}
- <<: *smallsat
  name: D
  state: {file: *sets, object: 2026-134D}
  target: {roe: {<<: *anyhow, yd_m: 400000}}
- <<: *smallsat
  name: E
  state: {file: *sets, object: 2026-134E}
  target: {roe: {<<: *anyhow, yd_m: 600000}}
