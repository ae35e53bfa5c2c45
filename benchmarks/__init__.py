"""Speed and accuracy, each beside its baseline: `python -m benchmarks` from the top of a checkout."""

import os
import sys
from pathlib import Path

# As the command line does, and before numpy loads: the matrices are too small for BLAS threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests' tables from first principles, and their small benches, serve here too.
sys.path.append(str(Path(__file__).parents[1] / "tests"))
