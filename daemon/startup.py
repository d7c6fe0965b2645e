"""What keeps the service's process small and quick to start. It imports nothing heavy itself."""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from arraynav.logs import log

_RESTARTED = "ARRAYNAV_RESTARTED"


def run_service(path: Path, *, wait: bool = True) -> None:
    """Be the service until SIGTERM or SIGINT. Unless `wait`, a board that cannot be opened is an error."""
    # Until the loop takes the signal over, nothing has been started that needs stopping.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    gc.disable()  # What imports make lives on, so collecting among it only delays the first pose.
    with _without_scipy():
        from numba.core.event import install_recorder

    from arraynav.code_cache import uncached
    from arraynav.daemon.service import Service
    from arraynav.pipeline.config import load_config

    with ExitStack() as cleanup:
        service = Service(load_config(path), wait, cleanup)
        with _without_scipy(), install_recorder("numba:compile") as compiled:
            service.prepare()
        if uncached:
            log.warning(
                "compiled code cannot be cached, so every start will be slow: "
                "set NUMBA_CACHE_DIR to a writable folder with free space"
            )
        if uncached or not compiled.buffer or _RESTARTED in os.environ or sys.argv[1:2] != ["run"]:
            gc.freeze()  # A full collection would walk all of numba's objects, for a hundred ticks.
            gc.enable()
            signal.signal(signal.SIGTERM, service.stop)
            signal.signal(signal.SIGINT, service.stop)
            service.run()
            return
    # The compiler never gives its hundreds of megabytes back. The same process starts anew, from the cache.
    os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {_RESTARTED: "1"})


@contextmanager
def _without_scipy() -> Iterator[None]:
    """Where scipy is installed, numba loads its BLAS, which costs 17 MB and which no code of ours calls."""
    sys.modules.setdefault("scipy", None)  # type: ignore[arg-type]
    try:
        yield
    finally:
        if sys.modules["scipy"] is None:
            del sys.modules["scipy"]
