"""Fitting soil laws to readings, during a run or after it."""
