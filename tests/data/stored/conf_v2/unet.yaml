# The control for conf/peunet.yaml: the same U-Net, features and mirror images, without the head.
model:
  class_path: lightning_pefno.training.PgFNO
  init_args:
    backbone:
      class_path: lightning_pefno.nn.UNet
      init_args: {hidden_channels: 16, n_levels: 4, features: lightning_pefno.nn.Physical}
data:
  class_path: lightning_pefno.data_modules.Polycrystals
  init_args:
    grid: [64, 64]
    n_train: 1000
    batch_size: 8
    augment: true
trainer:
  max_epochs: 20
  callbacks:
    - class_path: lightning_pefno.callbacks.ErrorFields
    - class_path: lightning_pefno.callbacks.DivergenceMaps
    - class_path: lightning_pefno.callbacks.ErrorBound
    - class_path: lightning_pefno.callbacks.WorstSamples
    - class_path: lightning_pefno.callbacks.RunSummary
