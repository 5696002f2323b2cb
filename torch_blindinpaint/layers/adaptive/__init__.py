"""`AdaptiveTV`, the layer behind `restore(method="tv")`, and its parts."""
