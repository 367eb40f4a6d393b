# Every service in one flight. A servicer joins the cluster, and the chief links with all of it and a station. The servicer
# leaves to inspect a spent stage, and comes back. Then all scatter at an unannounced time, hold, and regather.
# The chief has wheels, a star tracker and an engine that is fixed in its body. The stage is a tumbling mesh, which two
# more cameras with biases triangulate from the ring.
version: 1
epoch: '2024-03-01T00:00:00Z'
seed: 1
duration_s: 120000
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
flight:
  constraints: {min_distance_m: 200, max_distance_m: 100000}
  scatter:
    distance_m: 10000
    time_s: 300
    again: false
    ready_from_s: 54000  # a ready plan takes a second of computing every two minutes
    hold:
      ae_m: {min: 4500, max: 8000, step: 500}
      yd_m: {min: -340000, max: -260000, step: 2000}
      zmax_m: {min: 2500, max: 4000, step: 500}
      beta_deg: {min: -30, max: 30, step: 15}
modules:
- &module
  name: m2
  state: {roe: {ae_m: 2200, zmax_m: 1100, beta_deg: 90}}
  mass_kg: 150
  dv_limit_mps: 200  # one that has just burnt must wait, and then scatter twice as hard
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120, thrust_n: 100, isp_s: 220}
  execution: {magnitude_share: 0.01, pointing_deg: 0.5, timing_s: 0.1}
- {<<: *module, name: m3, state: {roe: {ae_m: 2200, zmax_m: 1100, beta_deg: 180}}}
- <<: *module
  name: chief
  state: {roe: {ae_m: 2200, zmax_m: 1100, beta_deg: 0}}
  body:
    inertia_kgm2: [[9, 0.4, 0], [0.4, 11, -0.3], [0, -0.3, 7]]
    antenna_axis: [1, 0, 0]
    panel_axis: [0, 0, 1]
    thrust_axis: [0, 1, 0]
    max_torque_nm: 0.1
    max_rate_degps: 6
    sun_keep_out_deg: 15
    wheels: {momentum_nms: 2.5, disturbance_nm: [2e-5, -1e-5, 1e-5], residual_dipole_am2: [0.2, 0, 0.1], unloading_am2: 6}
    keep_out:
    - {name: tracker from the Sun, axis: [-1, 0, 0], angle_deg: 25}
    - {name: tracker from the Earth, axis: [-1, 0, 0], of: earth, angle_deg: 10}
  attitude: {quaternion: [0.2287, 0.7163, 0, 0.6593]}  # its panel faces the Sun until it is told to point
  battery: {level: 0.8, floor: 0.3, capacity_wh: 40, solar_w: 60, base_w: 15}
- <<: *module
  name: servicer
  state: {roe: {ae_m: 3000, zmax_m: 1500, beta_deg: 270, yd_m: -10000}}
  propulsion: {min_burn_mps: 0.0005, burn_wait_s: 10, thrust_n: 100, isp_s: 220}
- name: stage
  state: {roe: {yd_m: 6000}}
  passive: true
  mass_kg: 450
  area_m2: 3
  sigma_rtn: {position_m: [10, 30, 10], velocity_mps: [0.02, 0.02, 0.02]}
sensors:
  cameras:
  - {observer: servicer, target: stage, period_s: 20, sigma_deg: 0.05, range_sigma_m: 0.1}
  - &tracker {observer: m2, target: stage, sigma_deg: 0.005, bias_deg: 0.01}
  - {<<: *tracker, observer: m3}
  - {<<: *tracker, target: m3}
events:
- {time_s: 600, command: ingress, slots: {servicer: &home {ae_m: 2200, zmax_m: 1100, beta_deg: 270}}}
- time_s: 12600
  command: point
  modules: [chief]
  links:
  - {name: m2, dwell_s: 240}
  - {name: m3, dwell_s: 240}
  - {name: servicer, dwell_s: 240}
  - {name: north, station: {latitude_deg: 78.2, longitude_deg: 15.4}, dwell_s: 120, priority: 3}
- {time_s: 18000, command: egress, slots: {servicer: {ae_m: 200, zmax_m: 100, beta_deg: 270, yd_m: 4800}}}
- time_s: 30000
  command: inspect
  modules: [servicer]
  target: stage
  inspection:
    mesh: {file: stage.obj, samples: 200}
    attitude: {mode: tumbling, rate_degps: [0.2, 0.05, 0.1], moments_kgm2: [1200, 1200, 300]}
    effort: 0.2
    max_range_m: 2500  # the stage drifts some hundreds of metres by then
- {time_s: 42000, command: ingress, slots: {servicer: *home}}
- {time_s: 55000, command: scatter}
disperse:
  modules[3].state.roe.yd_m: {min: -12000, max: -8000}
  events[5].time_s: {min: 54500, max: 55500}
expect:
  min_distance_m: 200
  close_pairs: [[servicer, stage]]
  max_distance_m: 100000
  least_links: 4
  pointing_limits: true
  thrust_error_deg: 0.5
  inspected: true
  keep_out_m: 10000
  slot_error_m: 300
  mean_dv_mps: 100
  navigation_rms_m: 10
