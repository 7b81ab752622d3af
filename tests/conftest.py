import gc
import os

# The tests run in several processes, whose BLAS threads would only fight for the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Numba and SymPy leave millions of lasting objects, which full collections would go over again and again.
gc.set_threshold(10_000, 20, 1_000)
