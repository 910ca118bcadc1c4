# The paper's outlook, a small hyperparameter search, and the steps to the tuned PeFNO.
title: One change at a time, at 32² and 6 epochs
common: --data.grid [32,32] --data.n_val 0 --trainer.max_epochs 6 --trainer.callbacks [lightning_pefno.callbacks.RunSummary]
runs:
  pefno: --config conf/pefno.yaml
  coulomb_gauge: --config conf/pefno.yaml --model.gauge_weight 3
  stress_gradients: --config conf/pefno.yaml --model.gradient_weight 0.02
  pifno: --config conf/pifno.yaml
  weighted_divergence: --config conf/pifno.yaml --model.weighted_divergence true
  modes_8: --config conf/pefno.yaml --model.backbone.n_modes 8
  channels_10: --config conf/pefno.yaml --model.backbone.hidden_channels 10
  channels_32: --config conf/pefno.yaml --model.backbone.hidden_channels 32
  layers_2: --config conf/pefno.yaml --model.backbone.n_layers 2
  layers_6: --config conf/pefno.yaml --model.backbone.n_layers 6
  rate_0.003: --config conf/pefno.yaml --model.learning_rate 0.003
  rate_0.02: --config conf/pefno.yaml --model.learning_rate 0.02
  projection: --config conf/pefno_tuned.yaml --model.backbone.features Constants --data.augment false
  projection_physical: --config conf/pefno_tuned.yaml --data.augment false
  projection_physical_mirrored: --config conf/pefno_tuned.yaml
