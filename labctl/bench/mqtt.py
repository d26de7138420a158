"""The [mqtt] table of a bench file."""

from labctl.settings import Settings, setting


class MqttTable(Settings):
    broker: str = setting(description="mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")
