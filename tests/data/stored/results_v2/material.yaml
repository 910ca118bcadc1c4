material:
- constituents:
  - O:
    - 1
    - 0
    - 0
    - 0
    phase: p0
    v: 1
- constituents:
  - O:
    - 1
    - 0
    - 0
    - 0
    phase: p1
    v: 1
- constituents:
  - O:
    - 1
    - 0
    - 0
    - 0
    phase: p2
    v: 1
- constituents:
  - O:
    - 1
    - 0
    - 0
    - 0
    phase: p3
    v: 1
- constituents:
  - O:
    - 1
    - 0
    - 0
    - 0
    phase: p4
    v: 1
- constituents:
  - O:
    - 1
    - 0
    - 0
    - 0
    phase: p5
    v: 1
- constituents:
  - O:
    - 1
    - 0
    - 0
    - 0
    phase: p6
    v: 1
- constituents:
  - O:
    - 1
    - 0
    - 0
    - 0
    phase: p7
    v: 1
- constituents:
  - O:
    - 1
    - 0
    - 0
    - 0
    phase: p8
    v: 1
- constituents:
  - O:
    - 1
    - 0
    - 0
    - 0
    phase: p9
    v: 1
phase:
  p0:
    lattice: cF
    mechanical:
      elastic:
        C_11: 107692307692.30768
        C_12: 46153846153.846146
        C_44: 30769230769.230766
        type: Hooke
      plastic:
        M: 1.224744871391589
        a: 1
        dot_gamma_0: 0.001
        h: 1
        h_0: 20000000000.0
        n: 20
        type: isotropic
        xi_0: 280000000.0
        xi_inf: 10000000000000.0
  p1:
    lattice: cF
    mechanical:
      elastic:
        C_11: 134615384615.38461
        C_12: 57692307692.307686
        C_44: 38461538461.53846
        type: Hooke
      plastic:
        M: 1.224744871391589
        a: 1
        dot_gamma_0: 0.001
        h: 1
        h_0: 20000000000.0
        n: 20
        type: isotropic
        xi_0: 256666666.6666667
        xi_inf: 10000000000000.0
  p2:
    lattice: cF
    mechanical:
      elastic:
        C_11: 161538461538.46155
        C_12: 69230769230.76923
        C_44: 46153846153.84615
        type: Hooke
      plastic:
        M: 1.224744871391589
        a: 1
        dot_gamma_0: 0.001
        h: 1
        h_0: 20000000000.0
        n: 20
        type: isotropic
        xi_0: 233333333.33333334
        xi_inf: 10000000000000.0
  p3:
    lattice: cF
    mechanical:
      elastic:
        C_11: 188461538461.53845
        C_12: 80769230769.23076
        C_44: 53846153846.15385
        type: Hooke
      plastic:
        M: 1.224744871391589
        a: 1
        dot_gamma_0: 0.001
        h: 1
        h_0: 20000000000.0
        n: 20
        type: isotropic
        xi_0: 210000000.0
        xi_inf: 10000000000000.0
  p4:
    lattice: cF
    mechanical:
      elastic:
        C_11: 215384615384.61536
        C_12: 92307692307.69229
        C_44: 61538461538.46153
        type: Hooke
      plastic:
        M: 1.224744871391589
        a: 1
        dot_gamma_0: 0.001
        h: 1
        h_0: 20000000000.0
        n: 20
        type: isotropic
        xi_0: 186666666.6666667
        xi_inf: 10000000000000.0
  p5:
    lattice: cF
    mechanical:
      elastic:
        C_11: 242307692307.69226
        C_12: 103846153846.15382
        C_44: 69230769230.76923
        type: Hooke
      plastic:
        M: 1.224744871391589
        a: 1
        dot_gamma_0: 0.001
        h: 1
        h_0: 20000000000.0
        n: 20
        type: isotropic
        xi_0: 163333333.33333334
        xi_inf: 10000000000000.0
  p6:
    lattice: cF
    mechanical:
      elastic:
        C_11: 269230769230.76923
        C_12: 115384615384.61537
        C_44: 76923076923.07692
        type: Hooke
      plastic:
        M: 1.224744871391589
        a: 1
        dot_gamma_0: 0.001
        h: 1
        h_0: 20000000000.0
        n: 20
        type: isotropic
        xi_0: 140000000.0
        xi_inf: 10000000000000.0
  p7:
    lattice: cF
    mechanical:
      elastic:
        C_11: 296153846153.8461
        C_12: 126923076923.0769
        C_44: 84615384615.38461
        type: Hooke
      plastic:
        M: 1.224744871391589
        a: 1
        dot_gamma_0: 0.001
        h: 1
        h_0: 20000000000.0
        n: 20
        type: isotropic
        xi_0: 116666666.66666669
        xi_inf: 10000000000000.0
  p8:
    lattice: cF
    mechanical:
      elastic:
        C_11: 323076923076.9231
        C_12: 138461538461.53845
        C_44: 92307692307.6923
        type: Hooke
      plastic:
        M: 1.224744871391589
        a: 1
        dot_gamma_0: 0.001
        h: 1
        h_0: 20000000000.0
        n: 20
        type: isotropic
        xi_0: 93333333.33333334
        xi_inf: 10000000000000.0
  p9:
    lattice: cF
    mechanical:
      elastic:
        C_11: 350000000000.0
        C_12: 150000000000.0
        C_44: 100000000000.0
        type: Hooke
      plastic:
        M: 1.224744871391589
        a: 1
        dot_gamma_0: 0.001
        h: 1
        h_0: 20000000000.0
        n: 20
        type: isotropic
        xi_0: 70000000.0
        xi_inf: 10000000000000.0
