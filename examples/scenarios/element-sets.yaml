# The tutorial's flight: two satellites, known by (invented) element sets, take up station around a third.
version: 1
epoch: '2025-03-01T12:00:00Z'
seed: 1
duration_s: 19200
reference: {file: ../invented.tle, object: LEADER}
flight:
  constraints: {min_distance_m: 120}
modules:
- &module
  name: leader
  state: {file: ../invented.tle, object: LEADER}
  mass_kg: 120
  dv_limit_mps: 5
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 300, thrust_n: 1, isp_s: 210}
  execution: {magnitude_share: 0.01, pointing_deg: 0.5}
- {<<: *module, name: wingman-1, state: {file: ../invented.tle, object: WINGMAN 1}}
- {<<: *module, name: wingman-2, state: {file: ../invented.tle, object: WINGMAN 2}}
events:
- time_s: 300
  command: reconfigure
  orbits: 3
  slots:
    leader: {}
    wingman-1: {ae_m: 800, zmax_m: 400, beta_deg: 0}
    wingman-2: {ae_m: 800, zmax_m: 400, beta_deg: 180}
expect:
  min_distance_m: 120
  slot_error_m: 150
  max_dv_mps: 2
