import logging
import os

import pytest

# As the commands do, and before numpy loads: idle BLAS threads spin, and take a core from the other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def log_left_as_it_was():
    """A command that runs in this process sets the log's level, which later tests would meet."""
    log = logging.getLogger("arraynav")
    level, handlers = log.level, list(log.handlers)
    yield
    log.setLevel(level)
    log.handlers = handlers
