# Three modules with 0.5 N engines change their ring, and then keep their slots. fly.py flies it in Basilisk, and
# `clusterflight sim` flies the same file in our own truth.
version: 1
epoch: '2024-03-01T00:00:00Z'
seed: 1
duration_s: 172800
reference: {keplerian: {a_m: 6878137, e: 0.001, i_deg: 97.4, raan_deg: 30, argp_deg: 90, true_anomaly_deg: 0}}
flight:
  dynamics: {preset: gravity_only, degree: 12, drag: {density_kgpm3: 7e-13, altitude_m: 500000, scale_height_m: 60000}}
  constraints: {min_distance_m: 200}
truth:
  dynamics: {preset: gravity_only, gravity: egm2008, degree: 20, drag: {density_kgpm3: 7e-13, altitude_m: 500000, scale_height_m: 60000}}
sensors: {gnss: {sigma_m: 1.5, sigma_mps: 0.02, shared_sigma_m: 0, outlier_share: 0}, crosslinks: null}
modules:
- &module
  name: a
  state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 0}}
  mass_kg: 100
  area_m2: 1
  propulsion: {thrust_n: 0.5, isp_s: 220, min_burn_mps: 0.001}
  execution: {magnitude_share: 0.01, pointing_deg: 0.5}
- {<<: *module, name: b, state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 120}}}
- {<<: *module, name: c, state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 240}}}
events:
- time_s: 3000
  command: reconfigure
  orbits: 2
  slots:
    a: {ae_m: 1600, zmax_m: 800, beta_deg: 120}
    b: {ae_m: 1600, zmax_m: 800, beta_deg: 240}
    c: {ae_m: 1600, zmax_m: 800, beta_deg: 0}
expect: {min_distance_m: 200, slot_error_m: 150}
