"""Runs over MQTT: a station's publisher, and a whole lab's watcher. See docs/mqtt.md."""
