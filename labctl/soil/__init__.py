"""Soil laws: pure NumPy, SI units, compression positive, no input or output."""
