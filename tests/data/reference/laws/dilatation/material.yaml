homogenization:
  SX:
    N_constituents: 1
    mechanical: {type: pass}
phase:
  first:
    lattice: cF
    mechanical:
      output: [F, P, S, F_e, F_i, F_p, L_p, L_i, O]
      elastic: {type: Hooke, C_11: 161112000000.0, C_12: 116039000000.0, C_44: 57540000000.0}
      plastic:
        type: isotropic
        output: [xi]
        dot_gamma_0: 5.17e-05
        n: 4.37
        xi_0: 43400000.0
        xi_inf: 94700000.0
        a: 2.65
        h_0: 477000000.0
        M: 1.77
        dilatation: true
material:
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.07449520394891201, -0.20598548088715687, -0.16276489009038167, -0.9620436771821552]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.7852518946180889, 0.49922472253030936, -0.1419891375986433, 0.3376288246243662]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.234514700114006, -0.4618587071882169, 0.8152391152405408, -0.2589875962409919]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.33693224450922565, 0.8116799933642503, -0.4661767049446282, 0.10164413780024399]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.44848941134290865, -0.4993984840266691, 0.10431344907089918, -0.7338781277624296]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.8326802594323113, 0.18607204120266282, 0.32711991806337826, 0.40621834060098994]
