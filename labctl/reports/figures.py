"""Plots as data, and how a fit's figures become them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from labctl.soil.history import Array

_LOGARITHM = re.compile("^log(10|₁₀) (of )?(the )?")


@dataclass(frozen=True)
class Line:
    """NaN breaks a line. A band is given by its outline.

    Lines of one `family` share a colour. A `part` of one, such as its fit, is named in the legend
    once for all families.
    """

    label: str
    x: Array
    y: Array
    style: Literal["line", "points", "band"] = "line"
    family: str = ""
    part: str = ""


@dataclass(frozen=True)
class Plot:
    """`gaps` are stretches of x. So are `stages`, each after its number.

    With a `reach`, the plot shows no more than up to that x.
    """

    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line]
    is_log_x: bool = False
    is_to_scale: bool = False
    gaps: Sequence[tuple[float, float]] = ()
    stages: Sequence[tuple[int, float, float]] = ()
    reach: float | None = None


def plots_of_fit(fit: Mapping[str, Any]) -> list[Plot]:
    plots = [plot for plot in map(_plot, fit.get("figures") or ()) if plot.lines]
    return [*plots, *_close_ups(plots)]


def _close_ups(plots: Sequence[Plot]) -> Iterator[Plot]:
    """Loops take up a tenth of a test that goes on to failure, too little to be judged by."""
    for plot in plots:
        ends = [np.nanmax(line.x) for line in plot.lines if line.label.startswith("loop ")]
        if ends and 0 < max(ends) < 0.4 * max(np.nanmax(line.x) for line in plot.lines):
            yield replace(plot, title=f"{plot.title}: the loops", reach=1.3 * max(ends))


def _plot(figure: Mapping[str, Any]) -> Plot:
    """Figures are made for a terminal too, so what paper can do better is read from their words."""
    x_label, is_log = _LOGARITHM.subn("", figure["x_label"])
    labels = {series["label"] for series in figure["series"]}
    lines = []
    for series in figure["series"]:
        x, y = (np.array(series[axis], dtype=float) for axis in "xy")
        if not np.isfinite(x + y).any():
            continue
        label = series["label"]
        line = Line(label, 10**x if is_log else x, y, series["style"], family=label)
        owner, _, part = label.rpartition(", ")
        if owner and owner in labels:  # As "A, fit" and "A, band" belong to "A".
            style = "band" if part == "band" else line.style
            line = replace(line, label="", style=style, family=owner, part=part)
        lines.append(line)
    is_mohr = figure["title"].startswith("Mohr")
    return Plot(figure["title"], x_label, figure["y_label"], lines, bool(is_log), is_mohr)
