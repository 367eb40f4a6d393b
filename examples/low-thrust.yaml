# A 20 kg satellite joins two others on a 1 mN electric engine, in 15 orbits.
epoch: '2024-03-01T00:00:00Z'
time_limit_s: 10
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
window: {start_s: 60, end_s: 87018}
constraints: {min_distance_m: 200, max_distance_m: 100000}
modules:
- name: m1
  state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 0}}
- name: m2
  state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 120}}
- name: m3
  state: {roe: {ae_m: 3000, yd_m: 10000, zmax_m: 1500, beta_deg: 240}}
  mass_kg: 20
  maneuver: ingress
  target: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 240}}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120, thrust_n: 0.001, isp_s: 1500}
