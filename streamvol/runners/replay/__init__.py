"""The parts of `streamvol replay`: through the estimators here, or to a broker."""
