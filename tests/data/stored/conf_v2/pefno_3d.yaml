# A PeFNO in three dimensions, with the supplement's full curl.
model:
  class_path: lightning_pefno.training.PeFNO
  init_args:
    backbone:
      class_path: lightning_pefno.nn.FNO
      init_args: {n_modes: 16, hidden_channels: 12, features: lightning_pefno.nn.Physical}
data:
  class_path: lightning_pefno.data_modules.Polycrystals
  init_args:
    grid: [32, 32, 32]
    n_train: 200
    n_val: 8
    n_test: 20
    batch_size: 2
    augment: true
trainer:
  max_epochs: 6
  callbacks:
    - class_path: lightning_pefno.callbacks.ErrorFields
    - class_path: lightning_pefno.callbacks.DivergenceMaps
    - class_path: lightning_pefno.callbacks.ErrorBound
    - class_path: lightning_pefno.callbacks.WorstSamples
    - class_path: lightning_pefno.callbacks.RunSummary
