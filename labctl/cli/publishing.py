"""The command that sends a run to a broker after its controller has gone."""

from typing import Annotated

from typer import Option

from labctl.cli import options
from labctl.cli.show import emit


def publish(
    path: options.Run,
    broker: Annotated[
        str | None, Option(metavar="URL", help="In place of the one in the run's bench file.")
    ] = None,
) -> None:
    """Send to the MQTT broker what an outage kept from it."""
    from labctl.telemetry.publisher import publish_rest

    where, sent = publish_rest(path, broker)
    counts = ", ".join(
        f"{count} {stream[:-1] if count == 1 else stream}" for stream, count in sent.items()
    )
    emit([f"The broker {where} took {counts}."])
