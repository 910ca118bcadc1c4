# Error against the size of the training set. The epochs make about 750 steps for each.
title: Training-set size, at 32² and 750 steps
common: --data.grid [32,32] --data.n_val 0 --trainer.callbacks [lightning_pefno.callbacks.RunSummary]
runs:
  pgfno_30: --config conf/pgfno.yaml --data.n_train 30 --trainer.max_epochs 188
  pgfno_100: --config conf/pgfno.yaml --data.n_train 100 --trainer.max_epochs 58
  pgfno_300: --config conf/pgfno.yaml --data.n_train 300 --trainer.max_epochs 20
  pgfno_1000: --config conf/pgfno.yaml --data.n_train 1000 --trainer.max_epochs 6
  pifno_30: --config conf/pifno.yaml --data.n_train 30 --trainer.max_epochs 188
  pifno_100: --config conf/pifno.yaml --data.n_train 100 --trainer.max_epochs 58
  pifno_300: --config conf/pifno.yaml --data.n_train 300 --trainer.max_epochs 20
  pifno_1000: --config conf/pifno.yaml --data.n_train 1000 --trainer.max_epochs 6
  pefno_30: --config conf/pefno.yaml --data.n_train 30 --trainer.max_epochs 188
  pefno_100: --config conf/pefno.yaml --data.n_train 100 --trainer.max_epochs 58
  pefno_300: --config conf/pefno.yaml --data.n_train 300 --trainer.max_epochs 20
  pefno_1000: --config conf/pefno.yaml --data.n_train 1000 --trainer.max_epochs 6
