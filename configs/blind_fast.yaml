# What the recipe of BlindInpaint(fast=True) changes in blind_inpaint.yaml; see docs/model-card.md.
model:
  layer:
    class_path: torch_blindinpaint.BlindInpaint
    init_args: {fast: true, pretrained: false}
  learning_rate: 0.003
data:
  crop: 88
  batch_size: 6
  validation_size: 90
  channels: [1, 1, 3]
  variety: {flip: 1.0, zoom: 0.45, tone: 0.3, graphics: 0.07, pristine: 0.3, lookalikes: 0.08, colours: 0.3, busy: 0.9, spotty: 0.12, crisp: 0.15, textures: 0.2}
  damage:  # The small networks cannot learn everything, so impulses come first.
    - {weight: 14, random: [0, 0.6], whole_pixels: 0.4, uneven: 0.15, eight_bit: 0.9, holes: 0.04}
    - {weight: 12, random: [0, 0.2], whole_pixels: 0.3, eight_bit: 0.9}
    - {weight: 4, random: [0, 0.6], sigma: [0, 0.125], whole_pixels: 0.3, uneven: 0.1, eight_bit: 0.8, holes: 0.04}
    - {weight: 26, random: [0, 0.45], sigma: [0.01, 0.065], whole_pixels: 0.2, eight_bit: 0.9}
    - {weight: 12, salt_pepper: [0, 0.92], whole_pixels: 0.3, uneven: 0.1, eight_bit: 0.9, holes: 0.04}
    - {weight: 3, salt_pepper: [0, 0.9], sigma: [0, 0.125], whole_pixels: 0.3, uneven: 0.1, eight_bit: 0.8}
    - {weight: 10, salt_pepper: [0, 0.6], sigma: [0.01, 0.065], whole_pixels: 0.2, eight_bit: 0.9}
    - {weight: 4, random: [0, 0.01], bright: [0, 0.02], dark: [0, 0.01], whole_pixels: 0.5, eight_bit: 0.9}
    - {weight: 10, random: [0, 0.003], whole_pixels: 0.6, eight_bit: 0.9}
    - {weight: 1.5, near_extremes: [0, 0.5], whole_pixels: 0.3, eight_bit: 0.9}
    - {weight: 1.5, bit_errors: [0, 0.4], eight_bit: 1.0}
    - {weight: 1.5, random: [0, 0.3], shot: [0.02, 0.2], whole_pixels: 0.2, eight_bit: 0.9}
    - {weight: 0.5, salt_pepper: [0, 0.2], heavy_tailed: [0.01, 0.1], eight_bit: 0.9}
    - {weight: 1.5, salt_pepper: [0, 0.25], jpeg: [55, 98], whole_pixels: 0.75, eight_bit: 1.0}
    - {weight: 0.5, salt_pepper: [0, 0.2], enlarged: [1.1, 2.6], whole_pixels: 0.6, eight_bit: 0.9}
    - {weight: 4, blobs: [0.003, 0.18], per_channel: 0.12, eight_bit: 0.9}
    - {weight: 7, dropouts: [0.02, 0.14], per_channel: 0.1, eight_bit: 0.9}
    - {weight: 1.5, dead_lines: [0.015, 0.08], per_channel: 0.15, eight_bit: 0.9}
    - {weight: 2.5, scratches: [0.015, 0.08], eight_bit: 0.9}
    - {weight: 0.5, dust: [0, 0.03], hairs: [0, 0.02], noisy_lines: [0, 0.04], sigma: [0, 0.04], eight_bit: 0.9}
    - {weight: 1, missing: [0.1, 0.85], sigma: [0, 0.08], eight_bit: 0.8}
    - {weight: 4, eight_bit: 0.9, holes: 0.12}
trainer:
  max_steps: 8000
  accumulate_grad_batches: 2
  default_root_dir: runs/blind_fast
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/blind_fast, save_last: true, enable_version_counter: false}
