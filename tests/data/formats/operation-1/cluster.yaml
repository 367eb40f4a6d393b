version: 1
epoch: '2024-04-25T00:00:00Z'
constraints: {min_distance_m: 300.0, max_distance_m: 50000.0}
dynamics: {degree: 4}
slot_tolerance_m: 100.0
stations:
- {name: Svalbard, latitude_deg: 78.23, longitude_deg: 15.39, elevation_mask_deg: 5.0}
- {name: Troll, latitude_deg: -72.01, longitude_deg: 2.53, elevation_mask_deg: 5.0}
reference:
  cartesian:
    position_m: [457687.05021799135, -792737.2249438886, 6860409.782332303]
    velocity_mps: [-6575.451526015119, -3796.3387085881636, 4.608333565663885e-13]
modules:
- name: c1
  mass_kg: 12.0
  area_m2: 0.06
  propulsion: {min_burn_mps: 0.002, thrust_n: 0.01, isp_s: 1500.0, steering: rtn, max_duration_s: 1200.0}
  execution: {}
  slot: {ae_m: 2400.0, zmax_m: 1200.0, beta_deg: 270.0, gamma_deg: 0.0}
- name: c2
  mass_kg: 12.0
  area_m2: 0.06
  propulsion: {min_burn_mps: 0.002, thrust_n: 0.01, isp_s: 1500.0, steering: rtn, max_duration_s: 1200.0}
  execution: {}
  slot: {ae_m: 800.0, zmax_m: 400.0, beta_deg: 270.0}
uplink_lead_s: 3600.0
predict_s: 28800.0
look_ahead_s: 14400.0
fixes: {sigma_m: 1.5, sigma_mps: 0.02, shared_sigma_m: 1.5}
