# The burns of examples/ingress.yaml, flown with errors and two corrections.
epoch: '2024-03-01T00:00:00Z'
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
corrections_s: [10000, 11602]
modules:
- name: m3
  state: {roe: {ae_m: 3000, xd_m: 0, yd_m: 10000, zmax_m: 1500, beta_deg: 240, gamma_deg: 0}}
  sigma_rtn: {position_m: [1, 2, 1], velocity_mps: [0.002, 0.001, 0.001]}
  execution: {magnitude_share: 0.02, pointing_deg: 1}
  burns:
  - {start_s: 60.000, dv_mps: [0.099293, -0.07127, 0.238464]}
  - {start_s: 4590.649, dv_mps: [0.400544, -0.202224, -0.052378]}
  - {start_s: 7671.217, dv_mps: [-0.003857, 0.546711, 0.216453]}
  - {start_s: 10872.590, dv_mps: [0.031711, -0.153817, -0.13322]}
  - {start_s: 11602.000, dv_mps: [0.022533, -0.004346, -0.062675]}
