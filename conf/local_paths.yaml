# The local operator with a memory, on the standard problem paths: ten viscoplastic grains, along
# random paths of ten frames that turn and reverse.
model:
  class_path: lightning_pefno.training.PeFNO
  init_args:
    head: lightning_pefno.nn.Projection
    optimizer_class: lightning_pefno.training.SOAP
    learning_rate: 0.007
    l2_loss: true
    deviator_weight: 1.0
    backbone:
      class_path: lightning_pefno.nn.LocalOperator
      init_args:
        {n_layers: 4, hidden_channels: 32, memory_channels: 4, code_channels: 6, n_mixtures: 4}
data:
  class_path: lightning_pefno.data_modules.PlasticPolycrystals
  init_args:
    grid: [32, 32]
    n_val: 32
    n_test: 200
    n_train: 2000
    train_edge: 12
    batch_size: 4
    repeats: 4
    microstructure:
      class_path: lightning_pefno.data_modules.Voronoi
      init_args: {n_grains: [10, 10]}
    materials: lightning_pefno.data_modules.ViscoplasticGrains
    loading:
      class_path: lightning_pefno.data_modules.Paths
      init_args: {n_frames: 10, strain: [0.0005, 0.0015], increments: 8}
trainer:
  max_epochs: 2
  gradient_clip_val: 1.0
  log_every_n_steps: 100
  callbacks:
    - class_path: lightning_pefno.callbacks.ErrorFields
    - class_path: lightning_pefno.callbacks.DivergenceMaps
    - class_path: lightning_pefno.callbacks.PathCurves
    - class_path: lightning_pefno.callbacks.RunSummary
