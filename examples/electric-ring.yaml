# Three 28 kg satellites on 0.35 mN, from a line into a ring in two weeks.
epoch: '2024-03-01T00:00:00Z'
time_limit_s: 60
reference: {keplerian: {a_m: 6928137, e: 0.001, i_deg: 97.6, raan_deg: 30, argp_deg: 90, true_anomaly_deg: 0}}
window: {start_s: 600, end_s: 1209600}
constraints: {min_distance_m: 300, max_distance_m: 60000}
modules:
- &electric
  name: e1
  state: {roe: {yd_m: -10000}}
  target: {roe: {ae_m: 2000, zmax_m: 1000, beta_deg: 0}}
  maneuver: ingress
  mass_kg: 28
  tolerance: {position_m: 20, velocity_mps: 0.02}
  propulsion: {thrust_n: 0.00035, isp_s: 3000, steering: rtn, burn_wait_s: 120, max_duration_s: 1200, duty: 0.3, sunlit_only: true}
- <<: *electric
  name: e2
  state: {roe: {}}
  target: {roe: {ae_m: 2000, zmax_m: 1000, beta_deg: 120}}
- <<: *electric
  name: e3
  state: {roe: {yd_m: 10000}}
  target: {roe: {ae_m: 2000, zmax_m: 1000, beta_deg: 240}}
