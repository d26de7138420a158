"""Speed, memory and accuracy, beside their targets. Run them with `python -m benchmarks`."""

import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As in labctl's own processes.
# Some borrow the tests' brokers and rigs.
sys.path.append(str(Path(__file__).parent.parent / "tests"))
