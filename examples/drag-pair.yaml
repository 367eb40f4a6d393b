# Two cubesats with no engines open their distance from 10 to 50 km in four days.
epoch: '2024-02-01T00:00:00Z'
reference: {keplerian: {a_m: 6818137, e: 0.001, i_deg: 97.2, raan_deg: 30, argp_deg: 90, true_anomaly_deg: 0}}
window: {start_s: 0, end_s: 345600}
constraints: {min_distance_m: 5000}
modules:
- &dove
  name: lead
  state: {roe: {}}
  target: {roe: &anyhow {yd_m: 0, xd_m: 0, ae_m: free, zmax_m: free, beta_deg: free, gamma_deg: free}}
  maneuver: reconfigure
  mass_kg: 5
  drag_control: {low_area_m2: 0.04, high_area_m2: 0.2, min_hold_s: 3000}
  tolerance: {position_m: 50, velocity_mps: 0.05}
- {<<: *dove, name: trail, state: {roe: {yd_m: -10000}}, target: {roe: {<<: *anyhow, yd_m: -50000}}}
