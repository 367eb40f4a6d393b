# One satellite flies a finite burn. States come every hour, Earth-fixed.
epoch: '2024-03-01T00:00:00Z'
times_s: {min: 0, max: 21600, step: 3600}
output_frame: ITRF
modules:
- name: sat
  state: {keplerian: {a_m: 6778137, e: 0.001, i_deg: 51.6, raan_deg: 10, argp_deg: 0, mean_anomaly_deg: 0}}
  mass_kg: 100
  area_m2: 1
  propulsion: {isp_s: 220}
  burns:
  - {start_s: 1800, duration_s: 60, dv_mps: [-0.5, -0.3, -0.2]}
