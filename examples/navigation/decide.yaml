# A module 20 km ahead of its slot, poorly known, with passes of two stations for sale.
epoch: '2024-03-01T00:00:00Z'
reference: {keplerian: {a_m: 6978137, e: 0, i_deg: 97.8, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}}
module:
  name: m1
  state: {roe: {yd_m: 20000}}
  sigma_rtn: {position_m: [50, 300, 50], velocity_mps: [0.3, 0.05, 0.05]}
stations:
- {name: north, latitude_deg: 67.9, longitude_deg: 21.1, price_mps: 0.05}
- {name: south, latitude_deg: -53.0, longitude_deg: -70.9, price_mps: 0.05}
burn_times_s: {min: 0, max: 42300, step: 900}
arrival_s: 43200
clean_up_s: 4500
execution: {fixed_mps: 0.002, share: 0.01}
