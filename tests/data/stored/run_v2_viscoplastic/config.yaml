# lightning.pytorch==2.6.6
seed_everything: 0
trainer:
  accelerator: auto
  strategy: auto
  devices: auto
  num_nodes: 1
  precision: null
  logger:
    class_path: lightning_pefno.training.WandbRun
    init_args:
      project: null
      name: null
      group: null
      entity: null
      tags: null
      offline: false
      log_model: false
      save_dir: .
      id: null
  callbacks:
  - class_path: lightning_pefno.callbacks.RunSummary
  fast_dev_run: false
  max_epochs: 4
  min_epochs: null
  max_steps: -1
  min_steps: null
  max_time: null
  limit_train_batches: null
  limit_val_batches: null
  limit_test_batches: null
  limit_predict_batches: null
  overfit_batches: 0.0
  val_check_interval: null
  check_val_every_n_epoch: 1
  num_sanity_val_steps: 0
  log_every_n_steps: 10
  enable_checkpointing: null
  enable_progress_bar: false
  enable_model_summary: false
  accumulate_grad_batches: 1
  gradient_clip_val: null
  gradient_clip_algorithm: null
  deterministic: null
  benchmark: null
  inference_mode: true
  use_distributed_sampler: true
  profiler: null
  detect_anomaly: false
  barebones: false
  plugins: null
  sync_batchnorm: false
  reload_dataloaders_every_n_epochs: 0
  default_root_dir: null
  enable_autolog_hparams: true
  model_registry: null
model:
  class_path: lightning_pefno.training.PeFNO
  init_args:
    head:
      class_path: lightning_pefno.nn.Projection
    gauge_weight: 0.0
    backbone:
      class_path: lightning_pefno.nn.Corrector
      init_args:
        hidden_channels: 2
        n_stages: 2
        features:
          class_path: lightning_pefno.nn.CoarseSolve
          init_args:
            increments: 2
            iterations: 4
            ratio: 0.926
            carry: 0.42
            correction: 0.02
    learning_rate: 0.008
    weight_decay: 0.0001
    gradient_weight: 0.0
    l2_loss: true
data:
  class_path: lightning_pefno.data_modules.PlasticPolycrystals
  init_args:
    grid:
    - 4
    - 5
    n_train: 6
    n_val: 2
    n_test: 2
    n_calibration: 9
    microstructure:
      class_path: lightning_pefno.data_modules.Voronoi
      init_args:
        n_grains:
        - 10
        - 10
        aspect_ratio: 1.0
        size_spread: 0.0
    materials:
      class_path: lightning_pefno.data_modules.ViscoplasticGrains
      init_args:
        E:
        - 50.0
        - 300.0
        nu:
        - 0.2
        - 0.4
        xi_0:
        - 50.0
        - 300.0
        h_0:
        - 0.0
        - 50.0
        dot_gamma_0: 0.001
        n: 20.0
    loading:
      class_path: lightning_pefno.data_modules.Ramp
      init_args:
        dot_F:
        - - 0.001
          - 0.0
          - 0.0
        - - 0.0
          - 0.0
          - 0.0
        - - 0.0
          - 0.0
          - 0.0
        duration:
        - 4.0
        - 4.0
        increments: 8
    size: null
    derivative: willot
    tolerance: 0.0001
    seed: 0
    cache_dir: cache
    batch_size: 3
    augment: true
    num_workers: 0
ckpt_path: null
init_from: null
optimizer: null
lr_scheduler: null
