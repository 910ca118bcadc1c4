# The local operator on your own DAMASK results, of any law, with all their stored increments:
# pefno fit --config conf/local_results.yaml --data.path FOLDER
model:
  class_path: lightning_pefno.training.PeFNO
  init_args:
    head: lightning_pefno.nn.Projection
    optimizer_class: lightning_pefno.training.SOAP
    learning_rate: 0.01
    weight_decay: 0.1
    l2_loss: true
    deformation_weight: 0.5
    backbone:
      class_path: lightning_pefno.nn.LocalOperator
      init_args:
        {n_layers: 5, hidden_channels: 24, memory_channels: 8, code_channels: 4, n_mixtures: 0}
data:
  class_path: lightning_pefno.data_modules.ResultFiles
  init_args:
    path: results
    paths: true
    batch_size: 2
    repeats: 150
trainer:
  max_epochs: 2
  gradient_clip_val: 1.0
  log_every_n_steps: 100
  callbacks:
    - class_path: lightning_pefno.callbacks.ErrorFields
    - class_path: lightning_pefno.callbacks.DivergenceMaps
    - class_path: lightning_pefno.callbacks.PathCurves
    - class_path: lightning_pefno.callbacks.RunSummary
