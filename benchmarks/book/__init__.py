"""The accuracy and the speed of correlations and risk."""
