# Four modules trade slots while burns, a thruster, GNSS, a link and the services fail.
version: 1
epoch: '2024-03-01T00:00:00Z'
seed: 1
duration_s: 36000
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
flight:
  constraints: {min_distance_m: 200, max_pc: 1.0e-5}
modules:
- &module
  name: m1
  state: {roe: {ae_m: 1600, zmax_m: 800, beta_deg: 0}}
  mass_kg: 150
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
  execution: {magnitude_share: 0.01, pointing_deg: 0.5, timing_s: 0.1}
- {<<: *module, name: m2, state: {roe: {ae_m: 1600, zmax_m: 800, beta_deg: 90}}}
- {<<: *module, name: m3, state: {roe: {ae_m: 1600, zmax_m: 800, beta_deg: 180}}}
- {<<: *module, name: m4, state: {roe: {ae_m: 1600, zmax_m: 800, beta_deg: 270}}}
events:
- {time_s: 540, fault: kill_service, service: maneuver}
- {time_s: 600, command: reconfigure, orbits: 3, slots: {m1: {ae_m: 1600, zmax_m: 800, beta_deg: 180}, m3: {ae_m: 1600, zmax_m: 800, beta_deg: 0}}}
- {time_s: 600, fault: missed_burn, modules: [m1]}
- {time_s: 3000, fault: weak_burn, modules: [m3], share: 0.7}
- {time_s: 5000, fault: kill_service, service: executive}
- {time_s: 7000, fault: gnss_outage, duration_s: 2400}
- {time_s: 12000, fault: link_outage, modules: [m4], duration_s: 1200}
- {time_s: 19000, command: reconfigure, slots: {m2: {ae_m: 2400, zmax_m: 1200, beta_deg: 90}}}
- {time_s: 19000, fault: misdirected_burn, modules: [m2], angle_deg: 10}
- {time_s: 24000, fault: dead_thruster, modules: [m2]}
expect:
  min_distance_m: 200
  standby_takes_over: true
  max_dv_mps: 6
