# The recipe of the weights of Retouch, for one core with bfloat16; see docs/model-card-retouch.md.
#   blindinpaint fit --config configs/retouch.yaml --data.folder PATH/TO/PHOTOGRAPHS
seed_everything: 0
model:
  layer:
    class_path: torch_blindinpaint.Retouch
    init_args: {pretrained: false}
  loss: {class_path: MarkLoss}
  optimizer: soap
  learning_rate: 0.0015
  warmup: 0.02
  cooldown: 0.8
data:
  simulator: {class_path: Scans}
  channels: 3
  crop: 128
  batch_size: 12
  epoch_size: 4800
  validation_share: 0.05
  validation_size: 120
trainer:
  max_epochs: 40
  max_time: "00:01:00:00"  # days, hours, minutes and seconds
  precision: bf16-mixed
  gradient_clip_val: 20.0
  default_root_dir: runs/retouch
  log_every_n_steps: 50
  num_sanity_val_steps: 0
  enable_progress_bar: false
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/retouch, save_last: true, enable_version_counter: false}
    - class_path: ImageNetStart
      init_args: {frozen: true}
