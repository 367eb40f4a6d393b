# One module joins the ring, while another leaves it.
version: 1
epoch: '2024-03-01T00:00:00Z'
seed: 1
duration_s: 21600
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
flight:
  constraints: {min_distance_m: 200, max_distance_m: 100000}
modules:
- &module
  name: m1
  state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 0}}
  mass_kg: 150
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
  execution: {magnitude_share: 0.01, pointing_deg: 0.5, timing_s: 0.1}
- {<<: *module, name: m2, state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 120}}}
- {<<: *module, name: joiner, state: {roe: {ae_m: 3000, zmax_m: 1500, beta_deg: 240, yd_m: 10000}}}
- {<<: *module, name: leaver, state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 240}}}
events:
- {time_s: 600, command: egress, slots: {leaver: {ae_m: 2000, zmax_m: 1000, beta_deg: 240, yd_m: -8000}}}
- {time_s: 1200, command: ingress, slots: {joiner: {ae_m: 1000, zmax_m: 500, beta_deg: 240}}}
disperse:
  modules[2].state.roe.yd_m: {min: 8000, max: 12000}
  events[1].time_s: {min: 900, max: 3000}
expect:
  min_distance_m: 200
  slot_error_m: 200
  max_dv_mps: 2.5
  navigation_rms_m: 4
