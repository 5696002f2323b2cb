"""The one estimator of a sample's noise, and of the settings that suit it. See `measure.py`."""
