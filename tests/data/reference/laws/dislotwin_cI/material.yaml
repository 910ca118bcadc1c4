homogenization:
  SX:
    N_constituents: 1
    mechanical: {type: pass}
phase:
  first:
    lattice: cI
    mechanical:
      output: [F, P, S, F_e, F_i, F_p, L_p, L_i, O]
      elastic: {type: Hooke, C_11: 107184000000.0, C_12: 62370000000.0, C_44: 53592000000.0, 'C_11,T': -20000000.0, 'C_44,T^2': -5000.0, T_ref: 253.0}
      plastic:
        type: dislotwin
        output: [rho_mob, rho_dip, gamma_sl, Lambda_sl, tau_pass]
        N_sl: [12, 7]
        b_sl: [2.81e-10, 3.04e-10]
        rho_mob_0: [3450000000000.0, 2060000000000.0]
        rho_dip_0: [2200000000.0, 3170000000.0]
        v_0: [203.0, 551.0]
        Q_sl: [1.51e-19, 1.87e-19]
        tau_0: [244000000.0, 249000000.0]
        p_sl: [0.326, 0.622]
        q_sl: [1.78, 1.78]
        i_sl: [9.97, 21.9]
        B: [0.00684, 0.0121]
        D_a: 3.13
        Q_cl: 1.35e-19
        D: 7.09e-05
        h_sl-sl: [0.38, 0.173, 0.122, 0.228, 0.0539, 0.217, 0.0545, 0.206, 0.596, 0.34, 0.664, 0.0963, 0.0844, 0.643, 0.329, 0.27, 0.105, 0.0564, 0.616, 0.588, 0.0933, 0.079, 0.492, 0.198, 0.212, 0.236, 0.489, 0.114]
material:
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.21424427007839494, 0.5093606231982167, 0.20485384406841473, -0.8078898754434873]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.7059025442445032, 0.3480365654178443, -0.4186604062930267, 0.45309558744689377]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.5059944730164971, 0.4082300777546465, 0.0394475752058696, 0.7587896188691368]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.6837922163529254, 0.15126069142699625, 0.447644244471747, -0.5560243146441529]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.04542599917335035, -0.33445204622426017, -0.8941865227331616, -0.29412373236086403]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.004897364365511623, -0.1657698259580233, 0.7783543974558262, 0.6055252369516038]
