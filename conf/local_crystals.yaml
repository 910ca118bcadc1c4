# The local operator on the standard problem crystals: fcc aluminium, pulled to 2 % with free sides.
model:
  class_path: lightning_pefno.training.PeFNO
  init_args:
    head: lightning_pefno.nn.Projection
    optimizer_class: lightning_pefno.training.SOAP
    learning_rate: 0.02
    l2_loss: true
    deformation_weight: 0.5
    backbone:
      class_path: lightning_pefno.nn.LocalOperator
      init_args:
        {n_layers: 12, hidden_channels: 32, memory_channels: 12, code_channels: 1, n_mixtures: 0}
data:
  class_path: lightning_pefno.data_modules.PlasticPolycrystals
  init_args:
    grid: [32, 32]
    n_val: 32
    n_test: 200
    n_train: 1600
    train_edge: 16
    batch_size: 4
    repeats: 6
    microstructure:
      class_path: lightning_pefno.data_modules.Voronoi
      init_args: {n_grains: [10, 30]}
    materials: lightning_pefno.data_modules.SlippingCrystals
    loading:
      class_path: lightning_pefno.data_modules.Ramp
      init_args:
        dot_F: [[1.0e-3, 0, 0], [0, null, 0], [0, 0, null]]
        duration: [20, 20]
        increments: 80
trainer:
  max_epochs: 2
  gradient_clip_val: 1.0
  log_every_n_steps: 100
  callbacks:
    - class_path: lightning_pefno.callbacks.ErrorFields
    - class_path: lightning_pefno.callbacks.DivergenceMaps
    - class_path: lightning_pefno.callbacks.RunSummary
