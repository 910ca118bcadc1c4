loadstep:
- boundary_conditions:
    mechanical:
      dot_F:
      - - 0.001
        - 0.0
        - 0.0
      - - 0.0
        - 0.0
        - 0.0
      - - 0.0
        - 0.0
        - 0.0
  discretization:
    N: 20
    t: 4
