"""The [mqtt] table of a bench file. A value may be a misplaced password, so none is quoted."""

import re
from typing import Any, NamedTuple, Self
from urllib.parse import unquote

from pydantic import model_validator

from labctl.errors import InputError
from labctl.settings import Settings, setting

_URL = re.compile(
    r"(?P<scheme>mqtts?)://(?:(?P<user>[\w.%+-]{1,200})@)?"
    r"(?:(?P<host>(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?)|\[(?P<ipv6>[0-9a-f:.]{2,45})\])"
    r"(?::(?P<port>\d{1,5}))?/?",
    re.ASCII | re.IGNORECASE,
)
_NO_PASSWORD_HERE = (
    "a password written here would be stored in every run; put it in LABCTL_MQTT_PASSWORD, "
    "or name a password_file or password_variable in [mqtt]"
)


class Broker(NamedTuple):
    host: str
    port: int
    tls: bool
    user: str | None

    @classmethod
    def parse(cls, url: object) -> Self:
        found = _URL.fullmatch(url) if isinstance(url, str) else None
        if not found and re.search(":.*@", str(url).split("://", 1)[-1], re.DOTALL):
            raise InputError(f"the broker's URL must hold no password: {_NO_PASSWORD_HERE}")
        if not found or not 0 < int(found["port"] or 1) < 65536:
            raise InputError("write the broker as mqtt://[USER@]HOST[:PORT], or mqtts:// for TLS")
        tls = found["scheme"].lower() == "mqtts"
        port = int(found["port"] or (8883 if tls else 1883))
        return cls(found["host"] or found["ipv6"], port, tls, unquote(found["user"] or "") or None)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class MqttTable(Settings):
    broker: str = setting(description="mqtt://[USER@]HOST[:PORT], or mqtts:// for TLS")
    password_file: str | None = setting(None, "A file whose first line is the user's password")
    password_variable: str | None = setting(None, "An environment variable that holds it")
    ca_file: str | None = setting(None, "The authority that signed the broker's certificate")
    certificate_file: str | None = setting(None, "This station's certificate")
    key_file: str | None = setting(None, "Its private key, unless that is in the same file")
    commands: bool = setting(False, "Let whoever may publish on the broker steer a run")

    @model_validator(mode="before")
    @classmethod
    def _check_without_quoting(cls, written: Any) -> Any:
        if isinstance(written, cls):
            return written
        if not isinstance(written, dict):
            raise ValueError('it must be a table: [mqtt], and then broker = "mqtt://HOST"')
        if "password" in written:
            raise ValueError(_NO_PASSWORD_HERE)
        if "broker" in written:
            Broker.parse(written["broker"])
        for key in ("password_file", "password_variable"):
            if not isinstance(written.get(key), str | None):
                raise ValueError(f"{key} must be a name in quotes")
        return written

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        broker = Broker.parse(self.broker)
        if self.password_file and self.password_variable:
            raise ValueError("give password_file or password_variable, and not both")
        if self.password_variable and not self.password_variable.isidentifier():
            raise ValueError("password_variable takes a variable's name; put the password in that")
        if (self.password_file or self.password_variable) and not broker.user:
            raise ValueError("a password needs a user; write the broker as mqtts://USER@HOST")
        if (self.ca_file or self.certificate_file or self.key_file) and not broker.tls:
            raise ValueError("certificates are for TLS; write the broker as mqtts://HOST")
        return self
