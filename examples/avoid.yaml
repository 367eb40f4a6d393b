# clusterflight plan examples/avoid.yaml --avoid examples/navigation/conjunction.cdm
# The leader makes way for a fragment that is twelve hours off, and is back in its place three hours after it has passed.
epoch: '2024-03-02T00:00:00Z'
reference: {module: LEAD}
window: {start_s: 600, end_s: 54000}
constraints: {min_distance_m: 200, max_pc: 1.0e-6}
modules:
- name: LEAD
  state: {file: navigation/conjunction.cdm, object: LEAD}
  mass_kg: 150
  propulsion: {min_burn_mps: 0.002, burn_wait_s: 120, thrust_n: 1, isp_s: 220}
  execution: {magnitude_share: 0.02, pointing_deg: 1}
- {name: wing-1, state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 0}}}
- {name: wing-2, state: {roe: {ae_m: 1000, zmax_m: 500, beta_deg: 180}}}
