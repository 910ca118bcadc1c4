# Add to any config: pefno fit --config conf/pefno.yaml --config conf/cluster/multi_gpu.yaml
# It has run only on CPU processes. The devices share each batch, so this one keeps eight busy.
# A larger batch uses them better. Raise n_train or max_epochs alike, to take as many steps.
data:
  init_args:
    batch_size: 8
    num_workers: 2
trainer:
  devices: auto
  strategy: ddp
