# The recipe of BlindInpaint's weights; see docs/model-card.md.
seed_everything: 0
model:
  layer:
    class_path: torch_blindinpaint.BlindInpaint
    init_args: {pretrained: false}
  loss: {class_path: BlindLoss}
  optimizer: soap
  learning_rate: 0.001
  warmup: 0.01
  cooldown: 0.9
data:
  channels: [1, 3]
  crop: 64
  batch_size: 9
  epoch_size: 18000
  validation_size: 360
  validation_share: 0.125
  variety: {flip: 1.0, zoom: 0.55, tone: 0.35, graphics: 0.1, pristine: 0.55, lookalikes: 0.09, colours: 0.4, busy: 0.6, spotty: 0.15, crisp: 0.12}
  damage:
    # Impulses, with and without Gaussian noise
    - {weight: 9, random: [0, 0.65], whole_pixels: 0.4, uneven: 0.15, eight_bit: 0.9, holes: 0.04}
    - {weight: 5, random: [0, 0.2], whole_pixels: 0.3, eight_bit: 0.9}
    - {weight: 4, random: [0.2, 0.7], whole_pixels: 0.6, uneven: 1.0, eight_bit: 0.9}
    - {weight: 6, random: [0, 0.6], sigma: [0, 0.125], whole_pixels: 0.3, uneven: 0.1, eight_bit: 0.8, holes: 0.04}
    - {weight: 7, random: [0, 0.45], sigma: [0.01, 0.065], whole_pixels: 0.2, eight_bit: 0.9}
    - {weight: 9, salt_pepper: [0, 0.7], whole_pixels: 0.3, uneven: 0.2, eight_bit: 0.9, holes: 0.04}
    - {weight: 9, salt_pepper: [0.45, 0.95], whole_pixels: 0.2, eight_bit: 0.9}
    - {weight: 5, salt_pepper: [0, 0.9], sigma: [0, 0.125], whole_pixels: 0.3, uneven: 0.1, eight_bit: 0.8, holes: 0.04}
    - {weight: 24, salt_pepper: [0, 0.75], sigma: [0.01, 0.065], whole_pixels: 0.2, eight_bit: 0.9}
    - {weight: 1, random: [0, 0.35], salt_pepper: [0, 0.35], whole_pixels: 0.3, eight_bit: 0.9}
    - {weight: 1, random: [0, 0.35], salt_pepper: [0, 0.35], sigma: [0, 0.1], eight_bit: 0.8}
    - {weight: 1, random: [0, 0.01], salt_pepper: [0, 0.02], whole_pixels: 0.5, eight_bit: 0.9}
    - {weight: 1, bright: [0, 0.3], whole_pixels: 0.5, eight_bit: 0.9}
    - {weight: 0.5, dark: [0, 0.3], whole_pixels: 0.5, eight_bit: 0.9}
    - {weight: 1, bright: [0, 0.1], dark: [0, 0.03], shot: [0, 0.1], whole_pixels: 0.3, eight_bit: 0.9}
    - {weight: 2, near_extremes: [0, 0.6], whole_pixels: 0.3, uneven: 0.1, eight_bit: 0.9}
    - {weight: 1, near_extremes: [0, 0.5], sigma: [0, 0.08], whole_pixels: 0.3, eight_bit: 0.9}
    - {weight: 3, bit_errors: [0, 0.4], whole_pixels: 0.1, eight_bit: 1.0}
    # Other noise, and impulses that were smeared out
    - {weight: 3, random: [0, 0.3], shot: [0.02, 0.2], whole_pixels: 0.2, eight_bit: 0.9}
    - {weight: 1, salt_pepper: [0, 0.2], heavy_tailed: [0.01, 0.1], eight_bit: 0.9}
    - {weight: 0.5, heavy_tailed: [0.025, 0.1], eight_bit: 0.9}
    - {weight: 1.5, sigma: [0.015, 0.125], eight_bit: 0.8, holes: 0.1}
    - {weight: 3, salt_pepper: [0, 0.25], jpeg: [55, 98], whole_pixels: 0.75, eight_bit: 1.0}
    - {weight: 1, random: [0, 0.3], sigma: [0, 0.02], jpeg: [55, 98], whole_pixels: 0.6, eight_bit: 1.0}
    - {weight: 1, salt_pepper: [0, 0.2], enlarged: [1.1, 2.6], whole_pixels: 0.6, eight_bit: 0.9}
    - {weight: 0.7, random: [0, 0.25], enlarged: [1.1, 2.6], whole_pixels: 0.5, eight_bit: 0.9}
    # Defects with a shape
    - {weight: 7, blobs: [0.003, 0.18], per_channel: 0.12, uneven: 0.05, eight_bit: 0.9}
    - {weight: 2, dropouts: [0.005, 0.14], per_channel: 0.1, eight_bit: 0.9}
    - {weight: 2.5, dead_lines: [0.015, 0.08], per_channel: 0.15, eight_bit: 0.9}
    - {weight: 1, noisy_lines: [0.015, 0.1], per_channel: 0.15, eight_bit: 0.9}
    - {weight: 4.5, scratches: [0.015, 0.08], per_channel: 0.05, eight_bit: 0.9}
    - {weight: 1, hairs: [0.01, 0.05], eight_bit: 0.9}
    - {weight: 1.2, dust: [0.005, 0.06], eight_bit: 0.9}
    # Mixtures
    - {weight: 1, dust: [0, 0.03], hairs: [0, 0.02], scratches: [0, 0.03], sigma: [0, 0.04], eight_bit: 0.9}
    - {weight: 1, blobs: [0, 0.1], random: [0, 0.2], sigma: [0, 0.06], whole_pixels: 0.5, per_channel: 0.2, eight_bit: 0.9}
    - {weight: 1, dead_lines: [0, 0.05], dropouts: [0, 0.05], salt_pepper: [0, 0.2], sigma: [0, 0.06], whole_pixels: 0.5, eight_bit: 0.9}
    - {weight: 1, dead_lines: [0, 0.03], blobs: [0, 0.04], scratches: [0, 0.03], random: [0, 0.15], whole_pixels: 0.5, eight_bit: 0.9}
    - {weight: 0.6, blobs: [0, 0.04], scratches: [0, 0.03], dropouts: [0, 0.03], jpeg: [70, 98], eight_bit: 1.0}
    # Many known bad pixels
    - {weight: 1, missing: [0.1, 0.85], sigma: [0.01, 0.1], eight_bit: 0.8}
    - {weight: 0.5, missing: [0.1, 0.85], random: [0, 0.15], eight_bit: 0.9}
    # No damage
    - {weight: 4, eight_bit: 0.9, holes: 0.12}
trainer:
  max_steps: 7000
  max_epochs: -1
  accumulate_grad_batches: 4  # two grey batches and two in colour
  gradient_clip_val: 5.0
  default_root_dir: runs/blind_inpaint
  log_every_n_steps: 20
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/blind_inpaint, save_last: true, enable_version_counter: false}
