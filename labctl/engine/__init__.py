"""The controller: it owns a station and a run, and takes a script through its steps."""
