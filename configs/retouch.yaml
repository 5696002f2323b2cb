# The recipe of the weights of Retouch; see docs/model-card-retouch.md.
#   blindinpaint fit --config configs/retouch.yaml --data.folder PATH/TO/PHOTOGRAPHS
seed_everything: 0
model:
  layer:
    class_path: torch_blindinpaint.Retouch
    init_args: {pretrained: false}
  loss: {class_path: MarkLoss}
  optimizer: soap
  learning_rate: 0.002
  warmup: 0.01
  cooldown: 0.9
data:
  simulator: {class_path: Scans}
  channels: 3
  crop: 112
  batch_size: 10
  epoch_size: 8000
  validation_share: 0.125
  validation_size: 320
trainer:
  max_epochs: 33
  gradient_clip_val: 20.0
  default_root_dir: runs/retouch
  log_every_n_steps: 100
  num_sanity_val_steps: 0
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/retouch, save_last: true, enable_version_counter: false}
