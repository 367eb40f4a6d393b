# Twenty modules scatter on 100 N engines at an unannounced time, hold for an orbit, and regather by themselves.
version: 1
epoch: '2024-03-01T00:00:00Z'
seed: 1
duration_s: 64800  # a regather may be given an orbit more than planned, and its last errors take one and a half to mend
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
flight:
  constraints: {min_distance_m: 200, max_distance_m: 100000}
  scatter:
    distance_m: 10000
    time_s: 300
    again: false  # a ready plan takes seconds of computing every two minutes
    hold:
      ae_m: {min: 4500, max: 8000, step: 500}
      yd_m: {min: -340000, max: -260000, step: 2000}
      zmax_m: {min: 2500, max: 4000, step: 500}
      beta_deg: {min: -30, max: 30, step: 15}
modules:
- &module
  name: m01
  state: {roe: {ae_m: 2200, zmax_m: 1100, beta_deg: 0}}
  mass_kg: 150
  dv_limit_mps: 120
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120, thrust_n: 100, isp_s: 220}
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
events:
- {time_s: 400, command: scatter}
disperse:
  events[0].time_s: {min: 250, max: 480}
expect:
  keep_out_m: 10000
  min_distance_m: 200
  max_distance_m: 100000
  slot_error_m: 300
  mean_dv_mps: 80
