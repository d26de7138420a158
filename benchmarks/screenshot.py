"""Makes the README's screenshot, of a simulated creep test in its last step. Takes a minute or two.

python benchmarks/screenshot.py [--out docs/images/run-screen.svg]
"""

import argparse
import asyncio
import contextlib
import html
import os
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from labctl.client.background import start_controller
from labctl.client.channel import send
from labctl.client.status import read_status
from labctl.store.reader import RunReader
from labctl.ui.app import LabApp
from labctl.ui.chart import Chart

RUN = Path("runs", "creep.labctl")
SIZE = (156, 44)
# The last step has six days to go.
REMAINING = 6 * 86400
TEXT = re.compile(
    r'<text class="([^"]*-r\d+)" x="(.*?)" y="(.*?)" textLength="(.*?)"[^>]*>([^<]+)</text>'
)


def wait_for(condition: Callable[[dict[str, Any]], bool]) -> None:
    while True:
        with RunReader(RUN) as run:
            status = read_status(run)
        if condition(status):
            return
        if status["state"] != "running":
            raise SystemExit(f"the test is {status['state']} too soon")
        time.sleep(0.1)


async def photograph() -> str:
    app = LabApp([RUN])
    async with app.run_test(size=SIZE) as pilot:
        while not any(chart.figure for chart in app.screen.query(Chart)):
            await pilot.pause(0.1)
        await pilot.pause(1.5)  # The history of the fits comes with the second look.
        svg = app.export_screenshot(title="labctl ui", simplify=True)
    # It would fetch its font from the network, which a README's images may not do.
    svg = re.sub(r"@font-face \{.*?\}", "", svg, flags=re.DOTALL)
    svg = svg.replace("Fira Code, monospace", "DejaVu Sans Mono, Menlo, Consolas, monospace")
    return TEXT.sub(on_its_grid, svg)


def on_its_grid(found: re.Match[str]) -> str:
    """Place each word and sign by itself, since the reader's font may have other widths."""
    style, x, y, length, escaped = found.groups()
    text = html.unescape(escaped)
    cell = float(length) / len(text)
    return "".join(
        f'<text class="{style}" x="{float(x) + cell * word.start():.1f}" y="{y}" '
        f'textLength="{cell * len(word[0]):.1f}">{html.escape(word[0])}</text>'
        for word in re.finditer(r"[!-~]+|[─█]+|\S", text)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    usual = Path(__file__).parent.parent / "docs" / "images" / "run-screen.svg"
    parser.add_argument("--out", type=Path, default=usual)
    out = parser.parse_args().out.resolve()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["LABCTL_STATE"] = folder
        start_controller(["run", "torsion-creep", "--sim", "--speed=100000", f"--out={RUN}"], RUN)
        try:
            wait_for(lambda status: 0 < status.get("remaining", 0) < REMAINING)
            out.write_text(asyncio.run(photograph()), encoding="utf-8")
        finally:
            with RunReader(RUN) as run:
                if read_status(run)["state"] == "running":
                    send(run, "abort")
            wait_for(lambda status: status["state"] != "running")
    print(f"Wrote {out}")


if __name__ == "__main__":
    main()
