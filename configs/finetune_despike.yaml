# Fine-tune Despike on the defects in your own dark frames; see docs/training.md.
#   blindinpaint fit --config configs/finetune_despike.yaml --data.simulator.dark_frames PATH
seed_everything: 0
model:
  layer: {class_path: torch_blindinpaint.Despike}
  loss: {class_path: DefectLoss}
  optimizer: soap
  learning_rate: 0.0003
  warmup: 0.1
  cooldown: 0.7
data:
  simulator: {class_path: Measurements}
  crop: 88
  batch_size: 24
  epoch_size: 2400
  validation_size: 96
trainer:
  max_epochs: 5
  gradient_clip_val: 5.0
  default_root_dir: runs/finetune_despike
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/finetune_despike, save_last: true}
