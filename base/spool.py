"""Values parked in a scratch file, for work that would not fit in memory."""

import io
import pickle
from typing import IO, Any


class Spool:
    """The file must be private and empty: what is read back from it is trusted."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def put(self, value: Any) -> int:
        place = self._file.seek(0, io.SEEK_END)
        pickle.dump(value, self._file, pickle.HIGHEST_PROTOCOL)
        return place

    def get(self, place: int) -> Any:
        self._file.seek(place)
        return pickle.load(self._file)
