# Twenty modules regather in two overlapping stages: the inner ring in orbits 0 to 3, the outer in orbits 2 to 5.
epoch: '2024-03-01T00:00:00Z'
dynamics: {preset: gravity_only}  # as in the paper whose case this follows
time_limit_s: 10
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
window: {start_s: 60, end_s: 29006}
constraints: {min_distance_m: 200, max_distance_m: 120000}
modules:
- name: m01
  state: {roe: {ae_m: 7500, xd_m: 0, yd_m: -28000, zmax_m: 2500, beta_deg: 0, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 2200, xd_m: 0, yd_m: 0, zmax_m: 1100, beta_deg: 0, gamma_deg: 0}}
  window: {start_s: 60, end_s: 17404}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m02
  state: {roe: {ae_m: 8000, xd_m: 0, yd_m: -32000, zmax_m: 3500, beta_deg: 45, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 2200, xd_m: 0, yd_m: 0, zmax_m: 1100, beta_deg: 45, gamma_deg: 0}}
  window: {start_s: 60, end_s: 17404}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m03
  state: {roe: {ae_m: 6000, xd_m: 0, yd_m: 12000, zmax_m: 3500, beta_deg: 90, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 2200, xd_m: 0, yd_m: 0, zmax_m: 1100, beta_deg: 90, gamma_deg: 0}}
  window: {start_s: 60, end_s: 17404}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m04
  state: {roe: {ae_m: 5000, xd_m: 0, yd_m: 30000, zmax_m: 3000, beta_deg: 135, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 2200, xd_m: 0, yd_m: 0, zmax_m: 1100, beta_deg: 135, gamma_deg: 0}}
  window: {start_s: 60, end_s: 17404}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m05
  state: {roe: {ae_m: 6000, xd_m: 0, yd_m: 40000, zmax_m: 3000, beta_deg: 180, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 2200, xd_m: 0, yd_m: 0, zmax_m: 1100, beta_deg: 180, gamma_deg: 0}}
  window: {start_s: 60, end_s: 17404}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m06
  state: {roe: {ae_m: 5500, xd_m: 0, yd_m: -18000, zmax_m: 4000, beta_deg: 225, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 2200, xd_m: 0, yd_m: 0, zmax_m: 1100, beta_deg: 225, gamma_deg: 0}}
  window: {start_s: 60, end_s: 17404}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m07
  state: {roe: {ae_m: 5000, xd_m: 0, yd_m: -14000, zmax_m: 2500, beta_deg: 270, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 2200, xd_m: 0, yd_m: 0, zmax_m: 1100, beta_deg: 270, gamma_deg: 0}}
  window: {start_s: 60, end_s: 17404}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m08
  state: {roe: {ae_m: 7000, xd_m: 0, yd_m: -20000, zmax_m: 4000, beta_deg: 315, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 2200, xd_m: 0, yd_m: 0, zmax_m: 1100, beta_deg: 315, gamma_deg: 0}}
  window: {start_s: 60, end_s: 17404}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m09
  state: {roe: {ae_m: 5000, xd_m: 0, yd_m: 8000, zmax_m: 3500, beta_deg: 15, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 3800, xd_m: 0, yd_m: 0, zmax_m: 1900, beta_deg: 15, gamma_deg: 0}}
  window: {start_s: 11602, end_s: 29006}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m10
  state: {roe: {ae_m: 6500, xd_m: 0, yd_m: 10000, zmax_m: 2500, beta_deg: 45, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 3800, xd_m: 0, yd_m: 0, zmax_m: 1900, beta_deg: 45, gamma_deg: 0}}
  window: {start_s: 11602, end_s: 29006}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m11
  state: {roe: {ae_m: 7000, xd_m: 0, yd_m: 32000, zmax_m: 3000, beta_deg: 75, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 3800, xd_m: 0, yd_m: 0, zmax_m: 1900, beta_deg: 75, gamma_deg: 0}}
  window: {start_s: 11602, end_s: 29006}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m12
  state: {roe: {ae_m: 6500, xd_m: 0, yd_m: -6000, zmax_m: 4000, beta_deg: 105, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 3800, xd_m: 0, yd_m: 0, zmax_m: 1900, beta_deg: 105, gamma_deg: 0}}
  window: {start_s: 11602, end_s: 29006}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m13
  state: {roe: {ae_m: 5000, xd_m: 0, yd_m: -10000, zmax_m: 4000, beta_deg: 135, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 3800, xd_m: 0, yd_m: 0, zmax_m: 1900, beta_deg: 135, gamma_deg: 0}}
  window: {start_s: 11602, end_s: 29006}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m14
  state: {roe: {ae_m: 7000, xd_m: 0, yd_m: -12000, zmax_m: 3000, beta_deg: 165, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 3800, xd_m: 0, yd_m: 0, zmax_m: 1900, beta_deg: 165, gamma_deg: 0}}
  window: {start_s: 11602, end_s: 29006}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m15
  state: {roe: {ae_m: 6500, xd_m: 0, yd_m: -8000, zmax_m: 3000, beta_deg: 195, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 3800, xd_m: 0, yd_m: 0, zmax_m: 1900, beta_deg: 195, gamma_deg: 0}}
  window: {start_s: 11602, end_s: 29006}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m16
  state: {roe: {ae_m: 6000, xd_m: 0, yd_m: -24000, zmax_m: 3000, beta_deg: 225, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 3800, xd_m: 0, yd_m: 0, zmax_m: 1900, beta_deg: 225, gamma_deg: 0}}
  window: {start_s: 11602, end_s: 29006}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m17
  state: {roe: {ae_m: 4500, xd_m: 0, yd_m: -38000, zmax_m: 3500, beta_deg: 255, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 3800, xd_m: 0, yd_m: 0, zmax_m: 1900, beta_deg: 255, gamma_deg: 0}}
  window: {start_s: 11602, end_s: 29006}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m18
  state: {roe: {ae_m: 8000, xd_m: 0, yd_m: 18000, zmax_m: 2500, beta_deg: 285, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 3800, xd_m: 0, yd_m: 0, zmax_m: 1900, beta_deg: 285, gamma_deg: 0}}
  window: {start_s: 11602, end_s: 29006}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m19
  state: {roe: {ae_m: 5000, xd_m: 0, yd_m: -40000, zmax_m: 3000, beta_deg: 315, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 3800, xd_m: 0, yd_m: 0, zmax_m: 1900, beta_deg: 315, gamma_deg: 0}}
  window: {start_s: 11602, end_s: 29006}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
- name: m20
  state: {roe: {ae_m: 5500, xd_m: 0, yd_m: -36000, zmax_m: 2500, beta_deg: 345, gamma_deg: 0}}
  maneuver: regather
  target: {roe: {ae_m: 3800, xd_m: 0, yd_m: 0, zmax_m: 1900, beta_deg: 345, gamma_deg: 0}}
  window: {start_s: 11602, end_s: 29006}
  dv_limit_mps: 10
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120}
