import math
import subprocess
import sys

from labctl.fitting.result import Fit, Parameter


def test_json_has_no_nan_or_infinity():
    found = Fit("m", 3, math.nan, {"q": Parameter(math.inf, "1/day", None, None, False)}).to_json()
    assert found["r2"] is found["parameters"]["q"]["value"] is None


def test_results_import_without_numpy():
    code = "import sys, labctl.fitting.result; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
