# Add to any config: pefno fit --config conf/pefno.yaml --config conf/cluster/multi_gpu.yaml
# It has run only on CPU processes. The batch is shared among the devices, so it is larger here.
data:
  init_args:
    n_train: 8000
    batch_size: 64
    num_workers: 2
trainer:
  devices: auto
  strategy: ddp
