# Randomly oriented copper crystals, which also shear out of the plane.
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
    n_train: 1000
    batch_size: 8
    augment: true
    materials:
      class_path: lightning_pefno.data_modules.Crystals
      init_args: {stiffness: copper}
trainer:
  max_epochs: 19
  callbacks:
    - class_path: lightning_pefno.callbacks.ErrorFields
    - class_path: lightning_pefno.callbacks.DivergenceMaps
    - class_path: lightning_pefno.callbacks.ErrorBound
    - class_path: lightning_pefno.callbacks.WorstSamples
    - class_path: lightning_pefno.callbacks.RunSummary
