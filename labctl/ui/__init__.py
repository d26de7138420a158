"""The operator's terminal UI."""
