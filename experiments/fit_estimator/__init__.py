"""Fit the estimator from which `AOP()` takes its settings."""
