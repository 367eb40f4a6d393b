# A module links with its neighbours and a ground station. One link fails, and the rest are scheduled again.
version: 1
epoch: '2024-03-01T00:00:00Z'
seed: 1
duration_s: 9000
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
flight:
  constraints: {min_distance_m: 200}
modules:
- name: chief
  state: {roe: {}}
  mass_kg: 150
  body:
    inertia_kgm2: [[9, 0.4, 0], [0.4, 11, -0.3], [0, -0.3, 7]]
    antenna_axis: [1, 0, 0]
    panel_axis: [0, 0, 1]
    max_rate_degps: 2
    sun_keep_out_deg: 15
  battery: {level: 0.5, floor: 0.3, capacity_wh: 40, solar_w: 60, base_w: 15}
- {name: m2, state: {roe: {ae_m: 2000, zmax_m: 1000, beta_deg: 0}}, mass_kg: 150}
- {name: m3, state: {roe: {ae_m: 2000, zmax_m: 1000, beta_deg: 90}}, mass_kg: 150}
- {name: m4, state: {roe: {ae_m: 2000, zmax_m: 1000, beta_deg: 180}}, mass_kg: 150}
- {name: m5, state: {roe: {ae_m: 2000, zmax_m: 1000, beta_deg: 270}}, mass_kg: 150}
events:
- time_s: 300
  command: point
  modules: [chief]
  links:
  - {name: m2, dwell_s: 240}
  - {name: m3, dwell_s: 240}
  - {name: m4, dwell_s: 240}
  - {name: m5, dwell_s: 120, window: {start_s: 2500, end_s: 6500}}
  - {name: north, station: {latitude_deg: 78.2, longitude_deg: 15.4}, dwell_s: 120, priority: 3}
- {time_s: 300, fault: link_failure, modules: [m3]}
expect:
  min_distance_m: 200
  least_links: 5
  pointing_limits: true
