# The paper's PeFNO on finer grids of the same cells, on a short budget.
title: Resolution, with 200 samples and 300 steps
common: --data.n_train 200 --data.n_val 0 --data.n_test 20 --data.batch_size 2 --trainer.max_epochs 3 --trainer.callbacks [lightning_pefno.callbacks.RunSummary]
runs:
  grid_64: --config conf/pefno.yaml
  grid_128: --config conf/pefno.yaml --data.grid [128,128]
  grid_128_all_modes: --config conf/pefno.yaml --data.grid [128,128] --model.backbone.n_modes 64
  grid_256: --config conf/pefno.yaml --data.grid [256,256]
