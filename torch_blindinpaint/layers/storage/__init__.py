"""Layers on disk."""

from torch_blindinpaint.layers.storage.records import load_layer, load_packaged_weights, save_layer

__all__ = ["load_layer", "load_packaged_weights", "save_layer"]
