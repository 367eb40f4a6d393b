# Three geostationary satellites gather at one longitude in three weeks. They end apart in eccentricity and
# inclination, so that drift in longitude cannot bring them together.
epoch: '2024-03-10T00:00:00Z'
time_limit_s: 30
reference: {keplerian: {a_m: 42164170, e: 0.0001, i_deg: 0.03, raan_deg: 80, argp_deg: 0, true_anomaly_deg: 107}}
window: {start_s: 3600, end_s: 1814400}
constraints: {min_distance_m: 3000, max_distance_m: 400000}
modules:
- &comsat
  name: west
  state: {roe: {yd_m: -150000}}
  target: {roe: {ae_m: 12000, zmax_m: 6000, beta_deg: 0}}
  maneuver: ingress
  mass_kg: 2200
  area_m2: 70
  tolerance: {position_m: 200, velocity_mps: 0.02}
  propulsion: {thrust_n: 0.08, isp_s: 1600, steering: rtn, directions: no_radial, max_duration_s: 7200, burn_wait_s: 7200, sunlit_only: true}
- <<: *comsat
  name: middle
  state: {roe: {}}
  target: {roe: {ae_m: 12000, zmax_m: 6000, beta_deg: 120}}
- <<: *comsat
  name: east
  state: {roe: {yd_m: 110000}}
  target: {roe: {ae_m: 12000, zmax_m: 6000, beta_deg: 240}}
  mass_kg: 1900
