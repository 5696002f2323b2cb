# Fine-tune BlindInpaint; see docs/training.md. Give --data.folder, and one of:
#   --data.damage '{scratches: [0.01, 0.05], sigma: 0.02}'   clean files, simulated damage
#   --data.damaged_folder PATH                               pairs of clean and damaged files
#   --data.damage '[]' --model.loss HiddenPixelLoss          damaged files alone
seed_everything: 0
model:
  layer: {class_path: torch_blindinpaint.BlindInpaint}
  learning_rate: 0.0001
  optimizer: soap
  warmup: 0.1
  cooldown: 0.7
data:
  channels: 3
  batch_size: 4
  epoch_size: 400
  validation_size: 32
  variety: {flip: 1.0}
trainer:
  max_epochs: 5
  gradient_clip_val: 5.0
  default_root_dir: runs/finetune_pictures
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/finetune_pictures, save_last: true}
