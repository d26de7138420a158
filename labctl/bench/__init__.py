"""The bench file: which instruments a station has, what they measure, and their limits."""
