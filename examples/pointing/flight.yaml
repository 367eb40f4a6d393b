# A module links with four neighbours and a ground station, through an eclipse, on a battery that is half full.
epoch: '2024-03-01T00:00:00Z'
chief: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
body:
  inertia_kgm2: [[9, 0.4, 0], [0.4, 11, -0.3], [0, -0.3, 7]]
  antenna_axis: [1, 0, 0]
  panel_axis: [0, 0, 1]
  max_torque_nm: 0.016
  max_rate_degps: 2
  sun_keep_out_deg: 15
battery: {level: 0.5, floor: 0.3, capacity_wh: 40, solar_w: 60, base_w: 15}
targets:
- {name: m2, state: {roe: {ae_m: 2000, zmax_m: 1000, beta_deg: 0}}, dwell_s: 240}
- {name: m3, state: {roe: {ae_m: 2000, zmax_m: 1000, beta_deg: 90}}, dwell_s: 240}
- {name: m4, state: {roe: {ae_m: 2000, zmax_m: 1000, beta_deg: 180}}, dwell_s: 240}
- {name: m5, state: {roe: {ae_m: 2000, zmax_m: 1000, beta_deg: 270}}, dwell_s: 120, window: {start_s: 2500, end_s: 4500}}
- {name: north, station: {latitude_deg: 78.2, longitude_deg: 15.4}, dwell_s: 120, priority: 3}
