# The problem of Khorrami et al. (2023): ten viscoplastic grains, stretched to F11 = 1.004.
# A small network corrects a coarse solve.
model:
  class_path: lightning_pefno.training.PeFNO
  init_args:
    head: lightning_pefno.nn.Projection
    l2_loss: true
    backbone:
      class_path: lightning_pefno.nn.Corrector
      init_args:
        hidden_channels: 24
        n_stages: 2
        features:
          class_path: lightning_pefno.nn.CoarseSolve
          init_args: {increments: 10, iterations: 4, ratio: 0.926, carry: 0.42, correction: 0.0002}
data:
  class_path: lightning_pefno.data_modules.PlasticPolycrystals
  init_args:
    grid: [64, 64]
    n_train: 480
    n_val: 48
    n_test: 200
    batch_size: 2
    augment: true
    microstructure:
      class_path: lightning_pefno.data_modules.Voronoi
      init_args: {n_grains: [10, 10]}
    materials: lightning_pefno.data_modules.ViscoplasticGrains
    loading:
      class_path: lightning_pefno.data_modules.Ramp
      init_args:
        dot_F: [[1.0e-3, 0, 0], [0, 0, 0], [0, 0, 0]]
        duration: [4, 4]
        increments: 80
trainer:
  max_epochs: 40
  callbacks:
    - class_path: lightning_pefno.callbacks.ErrorFields
      init_args: {every_n_epochs: 10}
    - class_path: lightning_pefno.callbacks.DivergenceMaps
      init_args: {every_n_epochs: 10}
    - class_path: lightning_pefno.callbacks.WorstSamples
    - class_path: lightning_pefno.callbacks.RunSummary
