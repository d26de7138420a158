"""Identification of the viscoplastic law from drop-weight records."""
