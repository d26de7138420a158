"""Descriptions of instruments, as a bench file would give them."""

PLC = {
    "address": 17,
    "identity": {"register": 900, "count": 2},
    "inputs": {
        "bath": {"register": 10, "scale": 0.1, "unit": "degC", "invalid": [-32768]},
        "load": {
            "register": 4,
            "table": "input",
            "type": "int32",
            "words": "low-first",
            "unit": "N",
        },
        "pressure": {"register": 20, "type": "float32", "unit": "bar", "resolution": "1 kPa"},
    },
    "setpoint": {"register": 11, "scale": 0.1, "unit": "degC", "run": {"register": 12, "on": 5}},
    "status": {
        "register": 13,
        "bits": [
            {"bit": 0, "when": 0, "means": "local mode", "effect": "local"},
            {"bit": 15, "means": "low level"},
        ],
    },
}
LAUDA = {
    "identify": "TYPE",
    "error": "ERR_{any}",
    "inputs": {"temperature": {"query": "IN_PV_00", "unit": "degC", "resolution": "0.01 K"}},
    "setpoint": {
        "command": "OUT_SP_00_{number}",
        "query": "IN_SP_00",
        "unit": "degC",
        "start": "START",
        "stop": "STOP",
        "done": "OK",
    },
}
METER = {
    "request_end": "\r",
    "reply_end": "\x03",
    "decimal": ",",
    "inputs": {
        "x": {"query": "M", "reply": "X={number};F={any}", "unit": "mm", "resolution": "5 um"},
        "force": {"query": "M", "reply": "X={any};F={number}", "unit": "kN", "resolution": "1 N"},
    },
}
