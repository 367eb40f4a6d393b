# m3 leaves for a hold orbit 20 to 30 km behind. m2 is not planned here: it flies burns that it already has.
epoch: '2024-03-01T00:00:00Z'
time_limit_s: 5
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
window: {start_s: 60, end_s: 17404}
constraints: {min_distance_m: 200, max_distance_m: 100000, passive_safety: true}
modules:
- name: m1
  state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 0}}
- name: m2
  state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 120}}
  burns:
  - {start_s: 1200, dv_mps: [0.025, -0.043, -0.007]}
  - {start_s: 7001, dv_mps: [0.025, -0.043, -0.007]}
- name: m3
  state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 240}}
  maneuver: egress
  target: {roe: {ae_m: 3000, yd_m: {min: -30000, max: -20000, step: 1000}, zmax_m: 1500, beta_deg: {min: 0, max: 350, step: 10}}}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
