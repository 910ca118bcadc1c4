# The most accurate FNO: it corrects two steps of the solver, and learns from twice the cells.
model:
  class_path: lightning_pefno.training.PeFNO
  init_args:
    head: lightning_pefno.nn.Projection
    backbone:
      class_path: lightning_pefno.nn.FNO
      init_args:
        n_modes: 32
        features:
          class_path: lightning_pefno.nn.Physical
          init_args: {steps: 2}
data:
  class_path: lightning_pefno.data_modules.Polycrystals
  init_args:
    grid: [64, 64]
    n_train: 2000
    batch_size: 8
    augment: true
trainer:
  max_epochs: 10
  callbacks:
    - class_path: lightning_pefno.callbacks.ErrorFields
    - class_path: lightning_pefno.callbacks.DivergenceMaps
    - class_path: lightning_pefno.callbacks.ErrorBound
    - class_path: lightning_pefno.callbacks.WorstSamples
    - class_path: lightning_pefno.callbacks.RunSummary
