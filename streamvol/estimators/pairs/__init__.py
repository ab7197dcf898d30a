"""Spot covariance, correlation and beta of instruments whose ticks are noisy and not synchronous."""
