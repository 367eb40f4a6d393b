# A module with no GNSS until it arrives buys ground passes, and burns when more would not pay.
version: 1
epoch: '2024-03-01T00:00:00Z'
seed: 1
duration_s: 57600
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
flight:
  constraints: {min_distance_m: 200}
  stations:
  - {name: north, latitude_deg: 67.9, longitude_deg: 21.1, price_mps: 0.05, range_rate_sigma_mps: 0.05}
  - {name: south, latitude_deg: -53.0, longitude_deg: -70.9, price_mps: 0.05, range_rate_sigma_mps: 0.05}
sensors: {crosslinks: null}
modules:
- &module
  name: host
  state: {roe: {ae_m: 0, zmax_m: 0, beta_deg: 0}}
  mass_kg: 150
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
  execution: {magnitude_share: 0.01, pointing_deg: 0.5, timing_s: 0.1}
- {<<: *module, name: arrival, state: {roe: {ae_m: 0, zmax_m: 0, beta_deg: 0, yd_m: 30000}}, slot: none,
   sigma_rtn: {position_m: [50, 300, 50], velocity_mps: [0.3, 0.05, 0.05]}}
events:
- {time_s: 0, fault: gnss_outage, modules: [arrival], duration_s: 40600}
- {time_s: 0, command: track_or_target, orbits: 7, slots: {arrival: {ae_m: 2000, zmax_m: 1000, beta_deg: 0, yd_m: 10000}}}
expect:
  min_distance_m: 200
  slot_error_m: 200
  max_dv_mps: 3
  most_passes: 5
