# Two inspectors share the faces of a box-shaped satellite, under the real forces and Sun.
epoch: '2024-03-01T00:00:00Z'
time_limit_s: 20
effort: 0.3
object:
  keplerian: {a_m: 6978137, e: 0.001, i_deg: 51.6, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}
keep_out_m: [4, 8, 4]
camera: {view_deg: 35, sun_deg: 70, range_m: 120}
coverage: 1
points:
- {position_m: [1, 0, 0], normal: [1, 0, 0]}
- {position_m: [-1, 0, 0], normal: [-1, 0, 0]}
- {position_m: [0, 3, 0], normal: [0, 1, 0]}
- {position_m: [0, -3, 0], normal: [0, -1, 0]}
- {position_m: [0, 0, 1], normal: [0, 0, 1]}
- {position_m: [0, 0, -1], normal: [0, 0, -1]}
- {position_m: [1, 2, 1], normal: [1, 0, 1]}
- {position_m: [1, -2, -1], normal: [1, 0, -1]}
inspectors:
- {name: lead, position_rtn_m: [0, 300, 0], velocity_rtn_mps: [0, 0, 0]}
- {name: trail, state: {roe: {ae_m: 100, yd_m: -400, zmax_m: 50}}}
