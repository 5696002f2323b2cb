"""The `nn.Module`s. The package exports them."""
