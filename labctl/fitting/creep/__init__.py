"""Fits and predictions of the creep laws, for one specimen or a series."""
