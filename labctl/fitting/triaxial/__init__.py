"""Reduction and fits of triaxial and consolidation records."""
