# The supplement's small-strain form: a symmetric stress from the Beltrami potential.
model:
  class_path: lightning_pefno.training.PeFNO
  init_args:
    head: lightning_pefno.nn.Beltrami
    backbone: lightning_pefno.nn.FNO
data:
  class_path: lightning_pefno.data_modules.Polycrystals
  init_args:
    grid: [64, 64]
    n_train: 1000
    batch_size: 8
    law: lightning_pefno.mechanics.SmallStrain
trainer:
  max_epochs: 20
  callbacks:
    - class_path: lightning_pefno.callbacks.ErrorFields
    - class_path: lightning_pefno.callbacks.DivergenceMaps
    - class_path: lightning_pefno.callbacks.ErrorBound
    - class_path: lightning_pefno.callbacks.WorstSamples
    - class_path: lightning_pefno.callbacks.RunSummary
