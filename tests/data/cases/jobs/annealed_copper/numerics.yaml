solver:
  grid:
    mechanical: {N_iter_max: 2000, eps_rel_div(P): 1.0e-05, eps_abs_P: 1.0, eps_rel_P: 1.0e-05}
    FFT: {derivative: FWBW_difference}
