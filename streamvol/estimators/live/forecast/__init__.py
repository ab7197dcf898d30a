"""Forecasts, and their ranges."""
