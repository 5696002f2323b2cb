"""Training data for `BlindInpaint`. See docs/model-card.md."""
