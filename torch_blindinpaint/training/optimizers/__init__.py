"""The optimisers that torch lacks."""
