# Two satellites take up station around a third, from (invented) two-line element sets, on 1 N engines.
epoch: '2025-03-01T12:00:00Z'
time_limit_s: 5
reference: {module: leader}
window: {start_s: 300, end_s: 17100}
constraints: {min_distance_m: 120}
modules:
- name: leader
  state: {file: invented.tle, object: LEADER}
- name: wingman-1
  state: {file: invented.tle, object: WINGMAN 1}
  mass_kg: 120
  maneuver: reconfigure
  target: {roe: {ae_m: 800, zmax_m: 400, beta_deg: 0}}
  dv_limit_mps: 5
  propulsion: &engine {min_burn_mps: 0.002, burn_wait_s: 300, thrust_n: 1, isp_s: 210}
- name: wingman-2
  state: {file: invented.tle, object: WINGMAN 2}
  mass_kg: 120
  maneuver: reconfigure
  target: {roe: {ae_m: 800, zmax_m: 400, beta_deg: 180}}
  dv_limit_mps: 5
  propulsion: *engine
