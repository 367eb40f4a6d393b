# Twelve cubesats with no engines spread round their plane by drag, and brake through the great storm of May 2024.
# Flight code learns the space weather only as it is observed, and the true density is off by a sigma of 30%.
version: 1
epoch: '2024-04-18T00:00:00Z'
seed: 1
duration_s: 3888000  # 45 days
step_s: 21600
reference: {keplerian: {a_m: 6808137, e: 0.001, i_deg: 97.15, raan_deg: 5, argp_deg: 90, true_anomaly_deg: 0}}
flight:
  dynamics: {degree: 20}  # weeks of twelve modules are quicker so
  constraints: {min_distance_m: 200}
  navigation_period_s: 21600
truth:
  density_sigma: 0.3
sensors: {gnss: {period_s: 2700}, crosslinks: null}
modules:  # two days after their release, at up to 0.5 m/s
- &dove
  name: dove-01
  state: {roe: {xd_m: -736, yd_m: 212000, ae_m: 1930, zmax_m: 190, beta_deg: 350}}
  mass_kg: 5
  drag_control: {low_area_m2: 0.04, high_area_m2: 0.2, min_hold_s: 3000}
- {<<: *dove, name: dove-02, state: {roe: {xd_m: 245, yd_m: -71000, ae_m: 610, zmax_m: 400, beta_deg: 300}}}
- {<<: *dove, name: dove-03, state: {roe: {xd_m: 736, yd_m: -212000, ae_m: 1740, zmax_m: 220, beta_deg: 250}}}
- {<<: *dove, name: dove-04, state: {roe: {xd_m: -900, yd_m: 259000, ae_m: 2120, zmax_m: 60, beta_deg: 95}}}
- {<<: *dove, name: dove-05, state: {roe: {xd_m: 82, yd_m: -24000, ae_m: 600, zmax_m: 210, beta_deg: 5}}}
- {<<: *dove, name: dove-06, state: {roe: {xd_m: 900, yd_m: -259000, ae_m: 2140, zmax_m: 30, beta_deg: 25}}}
- {<<: *dove, name: dove-07, state: {roe: {xd_m: -245, yd_m: 71000, ae_m: 640, zmax_m: 10, beta_deg: 170}}}
- {<<: *dove, name: dove-08, state: {roe: {xd_m: -82, yd_m: 24000, ae_m: 400, zmax_m: 290, beta_deg: 245}}}
- {<<: *dove, name: dove-09, state: {roe: {xd_m: -573, yd_m: 165000, ae_m: 1500, zmax_m: 370, beta_deg: 250}}}
- {<<: *dove, name: dove-10, state: {roe: {xd_m: 409, yd_m: -118000, ae_m: 1180, zmax_m: 230, beta_deg: 85}}}
- {<<: *dove, name: dove-11, state: {roe: {xd_m: 573, yd_m: -165000, ae_m: 1580, zmax_m: 40, beta_deg: 85}}}
- {<<: *dove, name: dove-12, state: {roe: {xd_m: -409, yd_m: 118000, ae_m: 1070, zmax_m: 100, beta_deg: 275}}}
events:
- {time_s: 0, command: phase, within_s: 3628800, phasing: {tolerance_deg: 0.5}}
expect:
  gap_error_deg: 1
  min_distance_m: 200
