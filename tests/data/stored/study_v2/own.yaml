title: A stored study
runs:
  guided: >-
    --config conf/pgfno.yaml --model.backbone.hidden_channels 2 --model.backbone.n_layers 1
    --model.backbone.n_modes 4 --data.grid [4,5] --data.n_train 6 --data.n_val 0 --data.n_test 2
    --trainer.max_epochs 1 --trainer.logger false
