"""Soil laws: on arrays, in SI units, compression positive, no input or output."""
