"""Training data for `Retouch`. See docs/model-card-retouch.md."""
