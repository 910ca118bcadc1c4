solver: {mechanical: spectral_basic}
loadstep:
- boundary_conditions:
    mechanical:
      dot_F:
      - [-0.087, 0, 0]
      - [0, x, 0]
      - [0, 0, x]
      P:
      - [x, x, x]
      - [x, 0, x]
      - [x, x, 0]
  discretization: {t: 0.02298850574712644, N: 10}
  estimate_rate: true
- boundary_conditions:
    mechanical:
      dot_F:
      - [-0.087, 0, 0]
      - [0, x, 0]
      - [0, 0, x]
      P:
      - [x, x, x]
      - [x, 0, x]
      - [x, x, 0]
  discretization: {t: 0.21264367816091956, N: 20}
  estimate_rate: true
