homogenization:
  SX:
    N_constituents: 1
    mechanical: {type: pass}
phase:
  first:
    lattice: cI
    mechanical:
      output: [F, P, S, F_e, F_i, F_p, L_p, L_i, O]
      elastic: {type: Hooke, C_11: 336400000000.0, C_12: 195750000000.0, C_44: 168200000000.0}
      plastic:
        type: kinehardening
        output: [xi, chi, sgn(gamma), chi_flip, gamma_flip, gamma]
        N_sl: [12, 12]
        xi_0: [119000000.0, 124000000.0]
        xi_inf: [30000000.0, 46300000.0]
        h_0_xi: [446000000.0, 285000000.0]
        h_inf_xi: [72400000.0, 18300000.0]
        chi_inf: [55100000.0, 28900000.0]
        h_0_chi: [9210000000.0, 2640000000.0]
        h_inf_chi: [359000000.0, 954000000.0]
        n: [17.4, 9.05]
        dot_gamma_0: [0.0112, 0.0404]
        h_sl-sl: [0.901, 0.514, 0.659, 1.26, 0.563, 0.739, 0.789, 0.538, 0.553, 0.671, 0.542, 0.505, 0.75, 0.995, 1.68, 0.809, 1.16, 1.43, 1.02, 0.789, 1.47, 1.78, 0.66, 1.61, 1.07, 0.961, 1.68, 0.622]
material:
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.6673591951605813, 0.5131669457833979, 0.5225591879018462, 0.1349936499592602]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.8679865790622034, 0.07089922036195777, 0.35927905435563884, -0.3353970188020132]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.5154659228904377, 0.7500274284123207, 0.4134460283733987, -0.028567824386415912]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.4407500122982562, 0.7717439837024255, -0.3350474675863664, 0.3128799206439431]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.025203650151502752, -0.8504903287700264, 0.4942797595513467, 0.17809687247550451]
- homogenization: SX
  constituents:
  - phase: first
    v: 1.0
    O: [0.2086610049574945, 0.1486387283103, -0.9441137816083343, 0.20740366639390928]
