# The recipe of the part of BlindInpaint that undoes a blur; see docs/model-card.md.
seed_everything: 0
model:
  layer:
    class_path: torch_blindinpaint.BlindInpaint
    init_args: {pretrained: false}
  loss: {class_path: DeblurLoss}
  optimizer: soap
  learning_rate: 0.002
  warmup: 0.02
  cooldown: 0.8
data:
  channels: [1, 3]
  crop: 64
  batch_size: 6
  epoch_size: 1800
  validation_share: 0.125
  validation_size: 48
  variety: {flip: 1.0, zoom: 0.35, tone: 0.2, graphics: 0.04, colours: 0.4, busy: 0.7}
  damage:
    - {weight: 8, random: [0, 0.55], whole_pixels: 0.3}
    - {weight: 1, random: [0.5, 0.8]}
    - {weight: 1, blobs: [0, 0.08], scratches: [0, 0.04], dropouts: [0, 0.04]}
    - {weight: 1}
trainer:
  max_steps: 2400
  max_epochs: -1
  accumulate_grad_batches: 2  # a grey batch and a colour one
  gradient_clip_val: 5.0
  default_root_dir: runs/blind_deblur
  log_every_n_steps: 20
  num_sanity_val_steps: 0
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/blind_deblur, save_last: true, enable_version_counter: false}
