# Randomly oriented grains of fcc aluminium, pulled along x to 2 % strain with free sides.
# A small network corrects a coarse solve.
model:
  class_path: lightning_pefno.training.PeFNO
  init_args:
    head: lightning_pefno.nn.Projection
    l2_loss: true
    backbone:
      class_path: lightning_pefno.nn.Corrector
      init_args:
        hidden_channels: 32
        n_stages: 2
        features:
          class_path: lightning_pefno.nn.CoarseSolve
          init_args: {increments: 8, iterations: 7, ratio: 1.06, carry: 0.38, correction: 0.002}
data:
  class_path: lightning_pefno.data_modules.PlasticPolycrystals
  init_args:
    grid: [32, 32]
    n_train: 480
    n_val: 48
    n_test: 200
    batch_size: 4
    augment: true
    microstructure:
      class_path: lightning_pefno.data_modules.Voronoi
      init_args: {n_grains: [10, 30]}
    materials: lightning_pefno.data_modules.SlippingCrystals
    loading:
      class_path: lightning_pefno.data_modules.Ramp
      init_args:
        dot_F: [[1.0e-3, 0, 0], [0, null, 0], [0, 0, null]]
        duration: [20, 20]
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
