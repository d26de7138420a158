"""The command that opens the terminal UI."""
