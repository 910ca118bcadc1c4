homogenization:
  SX:
    N_constituents: 1
    mechanical: {type: pass}
phase:
  first:
    lattice: cF
    mechanical:
      output: [F, P, S, F_e, F_i, F_p, L_p, L_i, O]
      elastic: {type: Hooke, C_11: 233520000000.0, C_12: 168190000000.0, C_44: 83400000000.0}
      plastic:
        extend_dislocations: true
        Gamma_sf: 0.2
        Gamma_sf,T: 0.0001
        T_ref: 0
        type: dislotwin
        output: [rho_mob, rho_dip, gamma_sl, Lambda_sl, tau_pass]
        N_sl: [12, 6]
        b_sl: [3.16e-10, 2.65e-10]
        rho_mob_0: [658000000000.0, 1870000000000.0]
        rho_dip_0: [36700000000.0, 571000000000.0]
        v_0: [572.0, 223.0]
        Q_sl: [2.29e-19, 1.69e-19]
        tau_0: [420000000.0, 337000000.0]
        p_sl: [0.371, 0.592]
        q_sl: [1.61, 1.21]
        i_sl: [15.6, 13.2]
        B: [0.000325, 0.000461]
        D_a: 9.41
        Q_cl: 1.46e-19
        D: 1.57e-05
        h_sl-sl: [0.352, 0.0559, 0.559, 0.206, 0.436, 0.104, 0.135, 0.125, 0.651, 0.155, 0.187, 0.623, 0.542]
material:
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.1865168763949313, -0.19597346002732666, 0.950047103190218, 0.15561606441711276]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.3084949330512849, -0.20824457742971741, -0.7509807854934109, -0.5454291265347876]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.4462686769885774, 0.8024579941191713, 0.39524505189561954, -0.02620657484544335]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.8466057152828365, 0.07966788016829934, 0.4536694052326027, 0.2666380739426069]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.42337962129376777, 0.2460502162328869, -0.3202078166686343, -0.8109722199367876]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.08212135615202379, -0.8730394647131219, 0.42499577499657476, -0.2245813152340126]
