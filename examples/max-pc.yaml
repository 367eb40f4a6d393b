# A module drifts past another on its way to a new slot. The plan keeps their collision probability under the limit.
epoch: '2024-03-01T00:00:00Z'
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
window: {start_s: 60, end_s: 20000}
constraints: {min_distance_m: 0, max_pc: 1.0e-7}
modules:
- name: still
  state: {roe: {}}
  sigma_rtn: &sigma {position_m: [3, 10, 3], velocity_mps: [0.002, 0.002, 0.002]}
- name: passing
  state: {roe: {xd_m: 40, yd_m: 400}}
  sigma_rtn: *sigma
  maneuver: reconfigure
  target: {roe: {yd_m: -2000, ae_m: 60, zmax_m: 30}}
