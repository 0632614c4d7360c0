"""Speed and accuracy beside their targets. docs/benchmarks.md gives the method of each figure."""

import os

# This works only before numpy is imported. Child processes inherit it.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
