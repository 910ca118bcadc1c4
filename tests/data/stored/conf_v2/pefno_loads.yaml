# One checkpoint for any plane load: tension, compression and shear.
model:
  class_path: lightning_pefno.training.PeFNO
  init_args:
    head: lightning_pefno.nn.Projection
    backbone:
      class_path: lightning_pefno.nn.FNO
      init_args: {n_modes: 32, features: lightning_pefno.nn.Physical}
data:
  class_path: lightning_pefno.data_modules.Polycrystals
  init_args:
    grid: [64, 64]
    n_train: 2000
    batch_size: 8
    augment: true
    loading: lightning_pefno.data_modules.RandomLoad
trainer:
  max_epochs: 16
  callbacks:
    - class_path: lightning_pefno.callbacks.ErrorFields
    - class_path: lightning_pefno.callbacks.DivergenceMaps
    - class_path: lightning_pefno.callbacks.ErrorBound
    - class_path: lightning_pefno.callbacks.WorstSamples
    - class_path: lightning_pefno.callbacks.RunSummary
