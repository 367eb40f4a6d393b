version: 1
states:
  slot-1:
    roe: {ae_m: 254.034, xd_m: 0.0, yd_m: 0.0, zmax_m: 127.017, beta_deg: 90.0, gamma_deg: 0.0}
  slot-2:
    roe: {ae_m: 254.034, xd_m: 0.0, yd_m: 0.0, zmax_m: 127.017, beta_deg: 210.0, gamma_deg: 0.0}
  slot-3:
    roe: {ae_m: 254.034, xd_m: 0.0, yd_m: 0.0, zmax_m: 127.017, beta_deg: 330.0, gamma_deg: 0.0}
