"""`restore`: convert, scale, choose a layer, tile, and convert back. See docs/architecture.md."""
