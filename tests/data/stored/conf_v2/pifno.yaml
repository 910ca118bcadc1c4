# The paper's physics-informed FNO: the loss also holds c times the divergence.
model:
  class_path: lightning_pefno.training.PiFNO
  init_args:
    c: 0.1
    backbone:
      class_path: lightning_pefno.nn.FNO
      init_args: {n_modes: 32, hidden_channels: 20, n_layers: 4}
data:
  class_path: lightning_pefno.data_modules.Polycrystals
  init_args:
    grid: [64, 64]
    n_train: 1000
    batch_size: 8
trainer:
  max_epochs: 20
  callbacks:
    - class_path: lightning_pefno.callbacks.ErrorFields
    - class_path: lightning_pefno.callbacks.DivergenceMaps
    - class_path: lightning_pefno.callbacks.ErrorBound
    - class_path: lightning_pefno.callbacks.WorstSamples
    - class_path: lightning_pefno.callbacks.RunSummary
