# A month of operations for four cubesats with 1 mN engines, through the great storm of May 2024.
# Fly it with `--operate FOLDER`: the ground then hears them only at passes, and plans once a day.
version: 1
epoch: '2024-04-25T00:00:00Z'
seed: 1
duration_s: 2592000
step_s: 600
reference: {keplerian: {a_m: 6928137, e: 0.001, i_deg: 97.6, raan_deg: 30, argp_deg: 90, true_anomaly_deg: 0}}
flight:
  dynamics: {degree: 40}
  constraints: {min_distance_m: 300, max_distance_m: 50000}
  slot_tolerance_m: 600
  stations:
  - {name: Svalbard, latitude_deg: 78.23, longitude_deg: 15.39, elevation_mask_deg: 5}
  - {name: Troll, latitude_deg: -72.01, longitude_deg: 2.53, elevation_mask_deg: 5}
operations: {first_cycle_s: 21600, cycle_s: 86400, uplink_lead_s: 7200}
sensors: {gnss: {period_s: 120}, crosslinks: null}
modules:  # on nested helices, which keep their distance however they drift along the track
- &cubesat
  name: c1
  state: {roe: {ae_m: 2400, zmax_m: 1200, beta_deg: 270, gamma_deg: 0}}
  mass_kg: 12
  area_m2: 0.06
  propulsion: {thrust_n: 0.001, isp_s: 1500, steering: rtn, max_duration_s: 1200, min_burn_mps: 0.002}
  engine_scale: 0.93
- {<<: *cubesat, name: c2, engine_scale: 1.05, state: {roe: {ae_m: 800, zmax_m: 400, beta_deg: 270}}}
- {<<: *cubesat, name: c3, engine_scale: 1.0, state: {roe: {ae_m: 800, zmax_m: 400, beta_deg: 90}}}
- {<<: *cubesat, name: c4, engine_scale: 0.88, state: {roe: {ae_m: 2400, zmax_m: 1200, beta_deg: 90}}}
events:
- {time_s: 690000, fault: missed_burn}
- {time_s: 1730000, fault: conjunction, modules: [c2], duration_s: 150000}
expect:
  min_distance_m: 300
  max_distance_m: 50000
  debris_miss_m: 100
