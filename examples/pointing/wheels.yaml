# A body with small wheels and a star tracker makes three links, and is held along the track for a burn in between.
epoch: '2024-03-01T00:00:00Z'
chief: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
body:
  inertia_kgm2: [[9, 0.4, 0], [0.4, 11, -0.3], [0, -0.3, 7]]
  max_rate_degps: 2
  sun_keep_out_deg: 15
  wheels: {momentum_nms: 0.4, disturbance_nm: [2e-5, 0, 1e-5], residual_dipole_am2: [0.2, 0, 0.1], unloading_am2: 4}
  keep_out:
  - {name: tracker from the Sun, axis: [-1, 0, 0], angle_deg: 30}
  - {name: tracker from the Earth, axis: [-1, 0, 0], of: earth, angle_deg: 15}
attitude: {quaternion: [0.2287, 0.7163, 0, 0.6593], wheel_momentum_nms: [0.1, -0.05, 0]}
reserved:
- {name: burn, start_s: 1200, end_s: 1320, frame: rtn, axis: [0, 1, 0], direction: [0, 1, 0]}
targets:
- {name: m2, state: {roe: {ae_m: 2000, zmax_m: 1000, beta_deg: 0}}, dwell_s: 240}
- {name: m3, state: {roe: {ae_m: 2000, zmax_m: 1000, beta_deg: 90}}, dwell_s: 240}
- {name: north, station: {latitude_deg: 78.2, longitude_deg: 15.4}, dwell_s: 120}
