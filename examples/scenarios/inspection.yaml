# A servicer closes on a passive object, images its sunlit surface, and leaves.
version: 1
epoch: '2024-03-01T00:00:00Z'
seed: 1
duration_s: 15000
reference: {keplerian: {a_m: 6978137, e: 0.002, i_deg: 51.6, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
flight:
  constraints: {min_distance_m: 4}
modules:
- name: object
  state: {roe: {}}
  passive: true
  mass_kg: 400
  area_m2: 3
  sigma_rtn: {position_m: [10, 30, 10], velocity_mps: [0.02, 0.02, 0.02]}
- name: servicer
  state: {roe: {ae_m: 200, yd_m: -500, zmax_m: 100}}
  slot: none
  mass_kg: 100
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.0005, max_burn_mps: 1}
  execution: {magnitude_share: 0.02, pointing_deg: 1}
sensors:
  crosslinks: null
  cameras:
  - {observer: servicer, target: object, period_s: 10, sigma_deg: 0.05, range_sigma_m: 0.1}
events:
- {time_s: 600, command: inspect, modules: [servicer], target: object, inspection: {fuel_weight: 0.5, effort: 0.1}}
disperse:
  reference.keplerian.raan_deg: {min: 0, max: 360}
  reference.keplerian.true_anomaly_deg: {min: 0, max: 360}
  modules[1].state.roe.beta_deg: {min: 0, max: 360}
  modules[1].state.roe.yd_m: {min: -650, max: -350}
expect:
  inspected: true
  max_dv_mps: 3
