solver:
  grid:
    mechanical: {eps_rel_div(P): 2.0e-05, eps_abs_div(P): 1.0e-12, eps_rel_P: 2.0e-05, eps_abs_P: 100.0, N_iter_max: 3000}
    FFT: {derivative: FWBW_difference}
