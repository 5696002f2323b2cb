# What the recipe of BlindInpaint(fast=True) changes in blind_inpaint.yaml; see docs/model-card.md.
model:
  layer:
    class_path: torch_blindinpaint.BlindInpaint
    init_args: {fast: true, pretrained: false}
  learning_rate: 0.003
data:
  crop: 56
trainer:
  max_steps: 8000
  accumulate_grad_batches: 2
  default_root_dir: runs/blind_fast
  callbacks:
    - class_path: ModelCheckpoint
      init_args: {dirpath: runs/blind_fast, save_last: true, enable_version_counter: false}
