"""The fused GPU kernel, in `bregman_tile`, and its launch, in `gpu`."""
