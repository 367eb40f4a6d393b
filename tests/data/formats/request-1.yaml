# Three modules have drifted off their slots. m3 is short of fuel; any along-track position within 100 m will do for it.
epoch: '2024-03-01T00:00:00Z'
time_limit_s: 5
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
window: {start_s: 60, end_s: 11602}
constraints: {min_distance_m: 200, passive_safety: true}
modules:
- name: m1
  state: {roe: {ae_m: 1015, xd_m: 4, yd_m: -60, zmax_m: 492, beta_deg: 1}}
  maneuver: station_keep
  target: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 0}}
  dv_limit_mps: 5
  propulsion: &cold-gas {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m2
  state: {roe: {ae_m: 980, xd_m: -6, yd_m: 90, zmax_m: 510, beta_deg: 118}}
  maneuver: station_keep
  target: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 120}}
  dv_limit_mps: 5
  propulsion: *cold-gas
- name: m3
  state: {roe: {ae_m: 1010, xd_m: 3, yd_m: -40, zmax_m: 500, beta_deg: 241}}
  maneuver: station_keep
  target: {roe: {ae_m: 1000, yd_m: {min: -100, max: 100, step: 10}, zmax_m: 500, beta_deg: 240}}
  dv_limit_mps: 0.5
  propulsion: *cold-gas
