"""Training data for `Despike`. See docs/model-card-despike.md."""
