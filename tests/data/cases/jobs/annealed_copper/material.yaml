homogenization:
  SX:
    N_constituents: 1
    mechanical: {type: pass}
phase:
  phase_0:
    lattice: cF
    mechanical:
      output: [F, P]
      elastic: {type: Hooke, C_11: 168300000000.0, C_12: 121200000000.0, C_44: 75700000000.0}
      plastic:
        type: phenopowerlaw
        xi_0_sl: [1600000.0]
        xi_inf_sl: [96400000.0]
        h_0_sl-sl: [350000000.0]
        a_sl: [0.6]
        dot_gamma_0_sl: [0.003]
        n_sl: [20.0]
        N_sl: [12]
        h_sl-sl: [1.0, 1.0, 5.123, 0.574, 1.123, 1.123, 1.0]
material:
- homogenization: SX
  constituents:
  - phase: phase_0
    v: 1.0
    O: [0.12107895788880069, -0.38750308169228104, 0.4228842231429934, -0.8101544182761051]
- homogenization: SX
  constituents:
  - phase: phase_0
    v: 1.0
    O: [0.5876281832955162, -0.2224903438951312, -0.4561719717220546, 0.6301573591456744]
- homogenization: SX
  constituents:
  - phase: phase_0
    v: 1.0
    O: [0.31465990802249627, -0.1114263643091695, -0.31466122331877705, 0.8885728007088924]
- homogenization: SX
  constituents:
  - phase: phase_0
    v: 1.0
    O: [0.9389318491019406, -0.021561528834452268, -0.22391748599879055, 0.26039017393195407]
- homogenization: SX
  constituents:
  - phase: phase_0
    v: 1.0
    O: [0.7217320536584394, 0.5623521534756909, 0.33789571115732325, 0.22065671660910577]
- homogenization: SX
  constituents:
  - phase: phase_0
    v: 1.0
    O: [0.9972220194940368, -0.005473278117231086, 0.06954324938378115, 0.026115580177961978]
