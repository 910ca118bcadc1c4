# The Green-operator network for crystals, trained in 3D. This made the packaged green_crystals.ckpt.
model:
  class_path: lightning_pefno.training.LabelFree
  init_args:
    learning_rate: 0.02
    weight_decay: 0.0
    backbone:
      class_path: lightning_pefno.nn.GreenOperator
      init_args: {n_layers: 4}
data:
  class_path: lightning_pefno.data_modules.Polycrystals
  init_args:
    grid: [16, 16, 16]
    n_train: 200
    n_val: 16
    n_test: 32
    batch_size: 4
    labels: false
    loading: lightning_pefno.data_modules.RandomLoad
    materials:
      class_path: lightning_pefno.data_modules.Crystals
      init_args: {stiffness: copper}
trainer:
  max_epochs: 5
  callbacks:
    - class_path: lightning_pefno.callbacks.ErrorFields
    - class_path: lightning_pefno.callbacks.DivergenceMaps
    - class_path: lightning_pefno.callbacks.ErrorBound
    - class_path: lightning_pefno.callbacks.WorstSamples
    - class_path: lightning_pefno.callbacks.RunSummary
