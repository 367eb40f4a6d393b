# Three modules over six hours. One is drifting towards the others.
epoch: '2024-03-01T00:00:00Z'
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
window: {start_s: 0, end_s: 21600}
modules:
- name: m1
  state: {roe: {}}
  sigma_rtn: &sigma {position_m: [2, 5, 2], velocity_mps: [0.004, 0.002, 0.002]}
- name: m2
  state: {roe: {ae_m: 600, zmax_m: 300}}
  sigma_rtn: *sigma
- name: m3
  state: {roe: {ae_m: 80, xd_m: 30, yd_m: 700, zmax_m: 15}}
  sigma_rtn: *sigma
