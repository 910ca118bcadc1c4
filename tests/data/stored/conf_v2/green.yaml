# The Green-operator network, trained without labels on cells that are drawn on the fly.
# Only the validation and test sets are solved, to score it. This made the packaged green.ckpt.
model:
  class_path: lightning_pefno.training.LabelFree
  init_args:
    learning_rate: 0.02
    weight_decay: 0.0
    backbone:
      class_path: lightning_pefno.nn.GreenOperator
      init_args: {n_layers: 6}
data:
  class_path: lightning_pefno.data_modules.Polycrystals
  init_args:
    grid: [64, 64]
    n_train: 400
    batch_size: 8
    labels: false
    loading: lightning_pefno.data_modules.RandomLoad
trainer:
  max_epochs: 5
  callbacks:
    - class_path: lightning_pefno.callbacks.ErrorFields
    - class_path: lightning_pefno.callbacks.DivergenceMaps
    - class_path: lightning_pefno.callbacks.ErrorBound
    - class_path: lightning_pefno.callbacks.WorstSamples
    - class_path: lightning_pefno.callbacks.RunSummary
