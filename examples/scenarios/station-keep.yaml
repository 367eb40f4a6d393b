# Twenty modules hold two rings for a day.
version: 1
epoch: '2024-03-01T00:00:00Z'
seed: 1
duration_s: 86400
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
flight:
  constraints: {min_distance_m: 200}
modules:
- &module
  name: m01
  state: {roe: {ae_m: 2200, zmax_m: 1100, beta_deg: 0}}
  mass_kg: 150
  dv_limit_mps: 20
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
  execution: {magnitude_share: 0.01, pointing_deg: 0.5, timing_s: 0.1}
- {<<: *module, name: m02, state: {roe: {ae_m: 2200, zmax_m: 1100, beta_deg: 45}}}
- {<<: *module, name: m03, state: {roe: {ae_m: 2200, zmax_m: 1100, beta_deg: 90}}}
- {<<: *module, name: m04, state: {roe: {ae_m: 2200, zmax_m: 1100, beta_deg: 135}}}
- {<<: *module, name: m05, state: {roe: {ae_m: 2200, zmax_m: 1100, beta_deg: 180}}}
- {<<: *module, name: m06, state: {roe: {ae_m: 2200, zmax_m: 1100, beta_deg: 225}}}
- {<<: *module, name: m07, state: {roe: {ae_m: 2200, zmax_m: 1100, beta_deg: 270}}}
- {<<: *module, name: m08, state: {roe: {ae_m: 2200, zmax_m: 1100, beta_deg: 315}}}
- {<<: *module, name: m09, state: {roe: {ae_m: 3800, zmax_m: 1900, beta_deg: 15}}}
- {<<: *module, name: m10, state: {roe: {ae_m: 3800, zmax_m: 1900, beta_deg: 45}}}
- {<<: *module, name: m11, state: {roe: {ae_m: 3800, zmax_m: 1900, beta_deg: 75}}}
- {<<: *module, name: m12, state: {roe: {ae_m: 3800, zmax_m: 1900, beta_deg: 105}}}
- {<<: *module, name: m13, state: {roe: {ae_m: 3800, zmax_m: 1900, beta_deg: 135}}}
- {<<: *module, name: m14, state: {roe: {ae_m: 3800, zmax_m: 1900, beta_deg: 165}}}
- {<<: *module, name: m15, state: {roe: {ae_m: 3800, zmax_m: 1900, beta_deg: 195}}}
- {<<: *module, name: m16, state: {roe: {ae_m: 3800, zmax_m: 1900, beta_deg: 225}}}
- {<<: *module, name: m17, state: {roe: {ae_m: 3800, zmax_m: 1900, beta_deg: 255}}}
- {<<: *module, name: m18, state: {roe: {ae_m: 3800, zmax_m: 1900, beta_deg: 285}}}
- {<<: *module, name: m19, state: {roe: {ae_m: 3800, zmax_m: 1900, beta_deg: 315}}}
- {<<: *module, name: m20, state: {roe: {ae_m: 3800, zmax_m: 1900, beta_deg: 345}}}
expect:
  min_distance_m: 200
  slot_error_m: 200
  in_slots_by_s: 600
  mean_dv_mps: 0.5
  navigation_rms_m: 4
  inside_3_sigma: 0.95
