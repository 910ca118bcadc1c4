# A W&B sweep: wandb sweep conf/sweep.yaml, then wandb agent ID on each machine.
name: pefno
project: lightning-pefno
method: bayes
metric: {name: val/rel_l2, goal: minimize}
parameters:
  model.learning_rate: {distribution: log_uniform_values, min: 0.002, max: 0.03}
  model.gradient_weight: {values: [0.0, 0.01, 0.03]}
  model.backbone.hidden_channels: {values: [12, 20, 32]}
  model.backbone.n_layers: {values: [2, 4, 6]}
command: ["${env}", "${interpreter}", -m, lightning_pefno, fit, --config, conf/pefno.yaml, "${args}"]
