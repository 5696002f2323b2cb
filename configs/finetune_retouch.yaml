# Fine-tune Retouch on scans and their retouched copies; see docs/retouching.md.
#   blindinpaint fit --config configs/finetune_retouch.yaml --data.folder RETOUCHED --data.damaged_folder SCANS
seed_everything: 0
model:
  layer: {class_path: torch_blindinpaint.Retouch}
  loss: {class_path: MarkLoss}
  optimizer: soap
  learning_rate: 0.0005
  warmup: 0.1
  cooldown: 0.7
data:
  channels: 3
  crop: 112
  batch_size: 8
  epoch_size: 800
  variety: {flip: 1.0}
trainer:
  max_epochs: 5
  gradient_clip_val: 10.0
  default_root_dir: runs/finetune_retouch
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/finetune_retouch, save_last: true}
