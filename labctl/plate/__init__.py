"""The plate-load test, by finite elements. A running test never imports this."""
