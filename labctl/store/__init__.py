"""A run is one SQLite file. Nothing here imports anything slow, so that `status` starts fast."""
