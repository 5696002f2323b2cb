# The recipe of the weights of Despike, for one core; see docs/model-card-despike.md.
#   blindinpaint fit --config configs/despike.yaml --data.folder PATH/TO/PHOTOGRAPHS
seed_everything: 0
model:
  layer:
    class_path: torch_blindinpaint.load_layer
    init_args: {path: runs/despike_start.pt}
  loss: {class_path: DefectLoss, init_args: {caution: 1.0}}
  optimizer: soap
  learning_rate: 0.001
  warmup: 0.01
  cooldown: 0.95
data:
  simulator: {class_path: Measurements}
  crop: 88
  batch_size: 16
  epoch_size: 8000
  validation_share: 0.125
  validation_size: 96
trainer:
  max_epochs: 60
  gradient_clip_val: 5.0
  default_root_dir: runs/despike
  log_every_n_steps: 100
  num_sanity_val_steps: 0
  enable_progress_bar: false
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/despike, save_last: true, enable_version_counter: false}
