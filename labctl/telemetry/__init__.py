"""A station over MQTT."""
