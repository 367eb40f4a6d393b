# Four 12 kg cubesats on 25 mN, from a dispenser's drift to a train 64 km apart in a week.
epoch: '2024-03-01T00:00:00Z'
time_limit_s: 60
reference: {keplerian: {a_m: 6928137, e: 0.001, i_deg: 97.6, raan_deg: 30, argp_deg: 90, true_anomaly_deg: 0}}
window: {start_s: 3600, end_s: 604800}
constraints: {min_distance_m: 300, max_distance_m: 400000}
no_burn: [{start_s: 172800, end_s: 259200}]     # a day of commissioning
modules:
- &cubesat
  name: c1
  state: {roe: {ae_m: 400, xd_m: 60, yd_m: -1800, zmax_m: 150, beta_deg: 20}}
  target: {roe: {yd_m: 96000}}
  maneuver: reconfigure
  mass_kg: 12
  area_m2: 0.08
  dv_limit_mps: 20
  tolerance: {position_m: 50, velocity_mps: 0.05}
  propulsion: {thrust_n: 0.025, isp_s: 45, min_burn_mps: 0.001, burn_wait_s: 600, max_duration_s: 300, sunlit_only: true}
- <<: *cubesat
  name: c2
  state: {roe: {ae_m: 300, xd_m: 15, yd_m: -600, zmax_m: 250, beta_deg: 130}}
  target: {roe: {yd_m: -32000}}
- <<: *cubesat
  name: c3
  state: {roe: {ae_m: 350, xd_m: -20, yd_m: 600, zmax_m: 100, beta_deg: 200}}
  target: {roe: {yd_m: 32000}}
- <<: *cubesat
  name: c4
  state: {roe: {ae_m: 450, xd_m: -55, yd_m: 1800, zmax_m: 200, beta_deg: 310}}
  target: {roe: {yd_m: -96000}}
