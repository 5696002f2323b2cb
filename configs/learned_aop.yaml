# The recipe of the weights in the package; see docs/model-card-learned-aop.md.
#   blindinpaint fit --config configs/learned_aop.yaml --data.folder PATH/TO/Train400
seed_everything: 0
model:
  layer:
    class_path: torch_blindinpaint.LearnedAOP
    init_args: {stages: 3, widths: [32, 48, 64]}
  loss: {class_path: StagedLoss, init_args: {mask_weight: 1.5, told: 0.8}}
  optimizer: muon
  learning_rate: 0.002
  warmup: 0.01
  cooldown: 0.8
data:
  crop: 64
  batch_size: 16
  epoch_size: 16000
  validation_share: 0.05
  validation_size: 192
  variety: {flip: 1.0, zoom: 0.6, tone: 0.4, graphics: 0.06}
  damage:
    - {weight: 14, random: [0, 0.62], eight_bit: 0.9, holes: 0.05}
    - {weight: 16, random: [0, 0.62], sigma: [0, 0.122], eight_bit: 0.8, holes: 0.05}
    - {weight: 8, random: [0, 0.4], sigma: [0.01, 0.06], eight_bit: 0.9}
    - {weight: 12, salt_pepper: [0, 0.92], eight_bit: 0.9, holes: 0.05}
    - {weight: 18, salt_pepper: [0, 0.92], sigma: [0, 0.122], eight_bit: 0.8, holes: 0.05}
    - {weight: 20, salt_pepper: [0, 0.6], sigma: [0.01, 0.07], eight_bit: 0.9}
    - {weight: 2, random: [0, 0.4], salt_pepper: [0, 0.4], eight_bit: 0.9}
    - {weight: 4, random: [0, 0.4], salt_pepper: [0, 0.4], sigma: [0, 0.122], eight_bit: 0.8}
    - {weight: 3, random: [0, 0.06], eight_bit: 0.9}
    - {weight: 3, random: [0, 0.06], sigma: [0, 0.08], eight_bit: 0.9}
    - {weight: 2, salt_pepper: [0, 0.06], eight_bit: 0.9}
    - {weight: 2, salt_pepper: [0, 0.06], sigma: [0, 0.08], eight_bit: 0.9}
    - {weight: 3, sigma: [0, 0.122], eight_bit: 0.8, holes: 0.1}
    - {weight: 2, eight_bit: 0.9, holes: 0.3}
trainer:
  max_epochs: 22
  precision: bf16-mixed
  gradient_clip_val: 5.0
  default_root_dir: runs/learned_aop
  log_every_n_steps: 200
  num_sanity_val_steps: 0
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/learned_aop, save_last: true}
