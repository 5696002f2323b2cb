"""Check every layer on a GPU against the CPU, and then measure it there."""
