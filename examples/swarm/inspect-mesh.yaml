# A satellite with two solar wings and a dish, which hide and shade its other parts.
epoch: '2024-03-01T00:00:00Z'
time_limit_s: 30
object:
  keplerian: {a_m: 6978137, e: 0.001, i_deg: 51.6, raan_deg: 30, argp_deg: 0, true_anomaly_deg: 0}
mesh: {file: satellite.glb, samples: 500}
attitude: {mode: rtn}  # or inertial; or tumbling, with rate_degps and moments_kgm2
clearance_m: 3
coverage: 0.98
inspectors:
- {name: servicer, position_rtn_m: [0, -300, 0], velocity_rtn_mps: [0, 0, 0]}
