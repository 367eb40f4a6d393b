# Three cubesats on 1 mN widen their ring. They thrust only in sunlight, for 20 minutes at a time and a third of
# each orbit, and not while they image. The two orbits that a move gets by default are far too few.
version: 1
epoch: '2024-03-01T00:00:00Z'
seed: 1
duration_s: 129600
step_s: 300
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
flight:
  constraints: {min_distance_m: 200, max_distance_m: 50000}
  navigation_period_s: 900
  no_burn: [{start_s: 14400, end_s: 21600}]
modules:
- &module
  name: m1
  state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 0}}
  mass_kg: 12
  area_m2: 0.1
  dv_limit_mps: 5
  propulsion: {thrust_n: 0.001, isp_s: 800, steering: rtn, directions: no_radial, max_duration_s: 1200, duty: 0.33, sunlit_only: true}
  tolerance: {position_m: 5, velocity_mps: 0.005}
  execution: {magnitude_share: 0.01, pointing_deg: 0.5, timing_s: 0.1}
- {<<: *module, name: m2, state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 120}}}
- {<<: *module, name: m3, state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 240}}, no_burn: [{start_s: 36000, end_s: 43200}]}
events:
- time_s: 1500
  command: reconfigure
  slots:
    m1: {ae_m: 1800, zmax_m: 900, beta_deg: 0}
    m2: {ae_m: 1800, zmax_m: 900, beta_deg: 120}
    m3: {ae_m: 1800, zmax_m: 900, beta_deg: 240}
disperse:
  events[0].time_s: {min: 1200, max: 7000}
expect:
  min_distance_m: 200
  slot_error_m: 200
  max_dv_mps: 1.5
