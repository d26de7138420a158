"""A bench at work: its connections, readings, actuators, interlocks and alarms."""
