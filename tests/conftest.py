import os

# As the commands do, and before numpy loads: idle BLAS threads spin, and take a core from the other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
