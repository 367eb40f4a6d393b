# Six cubesats with no engines, two days after their release, spread 20° apart in a month for the least loss of height.
epoch: '2024-02-01T00:00:00Z'
time_limit_s: 60
reference: {keplerian: {a_m: 6818137, e: 0.001, i_deg: 97.2, raan_deg: 30, argp_deg: 90, true_anomaly_deg: 0}}
window: {start_s: 0, end_s: 2592000}
constraints: {min_distance_m: 200, min_altitude_m: 380000}
phasing: {gap_deg: 20, tolerance_deg: 0.5, drift_deg_per_day: 0.02}
modules:
- &dove
  name: dove-1
  state: {roe: {xd_m: -500, yd_m: 144000, ae_m: 1000}}
  maneuver: phase
  mass_kg: 5
  drag_control: {low_area_m2: 0.04, high_area_m2: 0.2, min_hold_s: 3000, max_share: 0.8}
- {<<: *dove, name: dove-2, state: {roe: {xd_m: 300, yd_m: -86000, ae_m: 700, beta_deg: 170}}}
- {<<: *dove, name: dove-3, state: {roe: {xd_m: -100, yd_m: 29000, ae_m: 400, beta_deg: 60}}}
- {<<: *dove, name: dove-4, state: {roe: {xd_m: 500, yd_m: -144000, ae_m: 1100, beta_deg: 200}}}
- {<<: *dove, name: dove-5, state: {roe: {xd_m: -300, yd_m: 86000, ae_m: 600, beta_deg: 340}}}
- {<<: *dove, name: dove-6, state: {roe: {xd_m: 100, yd_m: -29000, ae_m: 300, beta_deg: 250}}}
