"""A run as seen from outside its controller: its status, and commands to it."""
