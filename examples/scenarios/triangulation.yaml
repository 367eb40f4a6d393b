# Four agents close from 50 km on a drifting target at geostationary height, and track it by their cameras alone.
# Each also ranges to the next, and sights it.
version: 1
epoch: '2024-05-01T00:00:00Z'
seed: 1
duration_s: 43200
reference: {keplerian: {a_m: 42164000, e: 0, i_deg: 0.05, raan_deg: 0, argp_deg: 0, true_anomaly_deg: 40}}
flight:
  constraints: {min_distance_m: 100}
modules:
- {name: target, state: {roe: {ae_m: 13700, yd_m: -13700, beta_deg: 90}}, passive: true, area_m2: 0.8, mass_kg: 50}
- &agent
  name: a1
  state: {roe: {zmax_m: 50000, gamma_deg: 90}}
  slot: none
  mass_kg: 100
  execution: {magnitude_share: 0.02, pointing_deg: 1}
- {<<: *agent, name: a2, state: {roe: {yd_m: 50000}}}
- {<<: *agent, name: a3, state: {roe: {zmax_m: 50000, gamma_deg: 270}}}
- {<<: *agent, name: a4, state: {roe: {yd_m: -50000}}}
sensors:
  gnss: {sigma_m: 5, sigma_mps: 0.02, shared_sigma_m: 3}
  crosslinks: {sigma_m: 0.1, sigma_mps: 0.001, bias_sigma_m: 0.2}
  cameras:
  - &camera {observer: a1, target: target, tracker: small, bias_deg: 0.001, loss_share: 0.02}
  - {<<: *camera, observer: a2}
  - {<<: *camera, observer: a3}
  - {<<: *camera, observer: a4}
  - &neighbour {observer: a1, target: a2, sigma_deg: 0.002, bias_deg: 0.001, loss_share: 0.02}
  - {<<: *neighbour, observer: a2, target: a3}
  - {<<: *neighbour, observer: a3, target: a4}
  - {<<: *neighbour, observer: a4, target: a1}
events:
- {time_s: 0, command: triangulate, modules: [a1, a2, a3, a4], target: target, policy: mpc}
expect:
  min_distance_m: 100
  target_gap_m: 1000
  track_error_m: 10
  relative_track_error_m: 0.3
  relative_inside_3_sigma: 0.9
  mean_dv_mps: 25
