"""Estimates of a whole series, in which each tick may draw on later ones."""
