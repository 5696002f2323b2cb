"""Thin scripts that measure the package. Run one as `python -m experiments.NAME --help`."""
