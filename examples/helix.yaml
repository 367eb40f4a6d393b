# A radar pair: the second closes from 20 km behind into a helix, and stays safe if any burn is missed.
# Neither may thrust during the daily imaging passes.
epoch: '2024-06-01T00:00:00Z'
time_limit_s: 60
reference: {module: lead}
window: {start_s: 3600, end_s: 259200}
constraints: {min_distance_m: 150, max_distance_m: 30000, passive_safety: true}
no_burn: [{start_s: 21600, end_s: 36000}, {start_s: 108000, end_s: 122400}, {start_s: 194400, end_s: 208800}]
modules:
- name: lead
  state: {keplerian: {a_m: 6892937, e: 0.0012, i_deg: 97.44, raan_deg: 160, argp_deg: 90, true_anomaly_deg: 0}}
  mass_kg: 1230
  area_m2: 3.2
- name: twin
  state: {roe: {ae_m: 200, yd_m: -20000, zmax_m: 100}}
  maneuver: ingress
  target: {roe: {ae_m: 600, zmax_m: 400, beta_deg: 90}}
  mass_kg: 1330
  area_m2: 3.2
  tolerance: {position_m: 10, velocity_mps: 0.01}
  propulsion: {thrust_n: 0.08, isp_s: 65, steering: rtn, directions: no_radial, max_duration_s: 600, burn_wait_s: 1200}
