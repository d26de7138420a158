"""Reading laboratories' own files."""
