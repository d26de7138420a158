"""Speed, memory and accuracy, beside their targets. Run them with `python -m benchmarks`."""

import sys
from pathlib import Path

# Some borrow the tests' brokers and rigs.
sys.path.append(str(Path(__file__).parent.parent / "tests"))
