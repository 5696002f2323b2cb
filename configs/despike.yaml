# The recipe of the weights of Despike; see docs/model-card-despike.md.
#   blindinpaint fit --config configs/despike.yaml --data.folder PATH/TO/PHOTOGRAPHS
seed_everything: 0
model:
  layer:
    class_path: torch_blindinpaint.Despike
    init_args: {pretrained: false}
  loss: {class_path: DefectLoss}
  optimizer: soap
  learning_rate: 0.003
  warmup: 0.012
  cooldown: 0.7
data:
  simulator: {class_path: Measurements}
  crop: 88
  batch_size: 16
  epoch_size: 8000
  validation_share: 0.125
  validation_size: 96
trainer:
  max_epochs: 50
  gradient_clip_val: 5.0
  default_root_dir: runs/despike
  log_every_n_steps: 100
  num_sanity_val_steps: 0
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/despike, save_last: true, enable_version_counter: false}
