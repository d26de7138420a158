"""The built-in test scripts."""
