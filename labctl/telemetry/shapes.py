"""The shapes that a watcher accepts. Anybody can publish anything, and a screen must not mind.

Unknown keys are dropped, so a newer station still shows. Text cannot steer a terminal, and
numbers are held within what dates and plots can bear.
"""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from labctl.store.records import Level
from labctl.text import printable


def _text(value: object) -> object:
    return printable(value[:4000]) if isinstance(value, str) else value


def _within(low: float, high: float) -> AfterValidator:
    return AfterValidator(lambda number: min(max(number, low), high))


def _factor(number: float) -> float:
    if not 1e-30 < abs(number) < 1e30:
        raise ValueError("no unit has such a factor")
    return number


Text = Annotated[str, BeforeValidator(_text)]
Token = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")]
Number = Annotated[float, _within(-1e100, 1e100)]
Size = Annotated[float, _within(0.0, 1e100)]
Seconds = Annotated[float, _within(0.0, 1e10)]
Count = Annotated[int, Field(ge=0, lt=2**53)]
Setting = Text | bool | Number | None
Seq = Annotated[int, Field(ge=1, lt=2**53)]


class Shape(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class Online(Shape):
    session: Token
    online: bool


class Scale(Shape):
    unit: Text
    factor: Annotated[float, AfterValidator(_factor)] = 1.0
    offset: Number = 0.0


class Channel(Shape):
    name: Token
    device: Text
    si: Text
    scale: Scale
    raw_scale: Scale
    resolution: Size


class PlannedStep(Shape):
    kind: Text
    stage: Text = ""
    description: Text
    least: Seconds
    most: Seconds


class Plot(Shape):
    title: Text
    y: Text
    x: Text | None = None


class Readout(Shape):
    name: Text
    channel: Text
    factor: Number
    unit: Text = ""


class Display(Shape):
    plots: list[Plot] = Field(default=[], max_length=200)
    readouts: list[Readout] = Field(default=[], max_length=200)


class Run(Shape):
    format: Literal[1]
    channels: list[Channel] = Field(max_length=128)
    plan: list[PlannedStep] = []
    display: Display = Display()
    commands: bool = False

    @model_validator(mode="after")
    def _show_only_its_channels(self) -> Self:
        names = {channel.name for channel in self.channels}
        plots = [each for each in self.display.plots if {each.y, each.x or each.y} <= names]
        readouts = [each for each in self.display.readouts if each.channel in names]
        self.display = Display(plots=plots, readouts=readouts)
        return self


class Step(Shape):
    number: Count
    kind: Text
    description: Text
    elapsed: Seconds
    least: Seconds
    most: Seconds
    criteria: list[Text] = Field(default=[], max_length=200)


class LiveValue(Shape):
    value: Number | None = None
    unit: Text = ""
    resolution: Size = 0.0
    quality: Text = "missing"
    age: Seconds | None = None
    setpoint: Number | None = None
    tolerance: Number | None = None
    can_reset: bool = False
    by_eye: bool = False


class Device(Shape):
    up: bool
    identity: Text | None = None
    problem: Text | None = None
    reconnections: Count = 0


class Alarm(Shape):
    key: Text
    message: Text
    action: Literal["warn", "hold", "stop"]
    active: bool = True
    acknowledged: bool = False


class Question(Shape):
    key: Text
    text: Text
    choices: list[Text] = Field(min_length=1, max_length=200)
    unit: Text | None = None


class Quantity(Shape):
    value: Number | None = None
    unit: Text = ""


class Parameter(Quantity):
    low: Number | None = None
    high: Number | None = None
    determined: bool = False
    reason: Text | None = None

    @model_validator(mode="after")
    def _determined_has_a_value(self) -> Self:
        self.determined &= self.value is not None
        return self


class Hold(Shape):
    stage: Text
    reason: Text
    elapsed: Seconds


class Findings(Shape):
    samples: Count = 0
    r2: Number | None = None
    parameters: dict[Text, Parameter] = Field(default={}, max_length=200)
    warnings: list[Text] = Field(default=[], max_length=1000)
    notes: list[Text] = Field(default=[], max_length=1000)
    settings: dict[Text, Setting | list[Setting]] = Field(default={}, max_length=200)


class Summary(Findings):
    model: Text


class Sent(Shape):
    readings: Count = 0
    events: Count = 0
    fits: Count = 0


class Status(Findings):
    run: Text = ""
    protocol: Text
    simulated: bool
    state: Literal["running", "finished", "aborted", "interrupted", "failed"]
    activity: Literal["working", "paused", "asking", "held", "stopped"] | None = None
    reason: Text | None = None
    elapsed: Seconds = 0.0
    utc: Seconds = 0.0
    speed: Annotated[float, _within(1e-6, 1e100)] | None = None
    stage: Text | None = None
    step: Step | None = None
    remaining: Seconds = 0.0
    readings: dict[Text, LiveValue] = Field(default={}, max_length=128)
    devices: dict[Text, Device] = Field(default={}, max_length=64)
    alarms: list[Alarm] = Field(default=[], max_length=1000)
    questions: list[Question] = Field(default=[], max_length=200)
    logged: Count = 0
    model: Text | None = None
    also: list[Summary] = Field(default=[], max_length=10)
    results: dict[Text, Quantity] = {}
    holds: list[Hold] = Field(default=[], max_length=1000)
    truth: dict[Text, Quantity] | None = Field(default=None, max_length=200)
    fit_columns: dict[Text, Text] = Field(default={}, max_length=128)
    sent: Sent = Sent()


class Reading(Shape):
    seq: Seq
    t: Seconds
    values: dict[Token, Number | None] = Field(max_length=128)


class Event(Shape):
    seq: Seq
    t: Seconds
    utc: Seconds
    kind: Text
    level: Level
    subject: Text = ""
    message: Text
    data: dict[str, Any] = {}

    @model_validator(mode="after")
    def _keep_plain_data(self) -> Self:
        """It has no fixed shape, so only a few numbers and words of it are kept."""
        plain = [(k, v) for k, v in self.data.items() if isinstance(v, str | float | bool)]
        self.data = {printable(key[:64]): _text(value) for key, value in plain[:8]}
        return self


class Curve(Shape):
    time: list[Seconds | None] = []
    fitted: list[Number | None] = []

    @model_validator(mode="after")
    def _keep_whole_points(self) -> Self:
        points = [point for point in zip(self.time, self.fitted, strict=True) if None not in point]
        self.time, self.fitted = [t for t, _ in points], [value for _, value in points]
        return self


class Series(Shape):
    label: Text = ""
    x: list[Number | None] = Field(max_length=5000)
    y: list[Number | None] = Field(max_length=5000)
    style: Literal["line", "points"] = "line"

    @model_validator(mode="after")
    def _is_in_pairs(self) -> Self:
        if len(self.x) != len(self.y):
            raise ValueError("x and y differ in length")
        return self


class Figure(Shape):
    title: Text
    x_label: Text
    y_label: Text
    series: list[Series] = Field(max_length=100)
    x_is_log_of: Text | None = None
    is_to_scale: bool = False
    close_up: list[Text | Number | None] | None = Field(default=None, min_length=2, max_length=2)


class ModelFit(Summary):
    failure: Text | None = None
    figures: list[Figure] = Field(default=[], max_length=50)


class Fit(ModelFit):
    seq: Seq
    t: Seconds
    curve: Curve = Curve()
    also: list[ModelFit] = Field(default=[], max_length=10)


class Items(Shape):
    """A message of one stream, or the overview, which has all three."""

    readings: list[Reading] = []
    events: list[Event] = []
    fits: list[Fit] = []


class Reply(Shape):
    id: Token
    outcome: Text
    message: Text
