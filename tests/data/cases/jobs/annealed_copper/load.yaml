solver: {mechanical: spectral_basic}
loadstep:
- boundary_conditions:
    mechanical:
      F:
      - [1.002, 0.0, 0.0]
      - [0.0, x, 0.0]
      - [0.0, 0.0, x]
      P:
      - [x, x, x]
      - [x, 0.0, x]
      - [x, x, 0.0]
  discretization: {t: 2.0000000000000018, N: 4}
  f_out: 1
