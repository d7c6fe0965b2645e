"""A compass's declination, from the World Magnetic Model."""

import time
from collections.abc import Sequence

from arraynav.extras import install_hint
from arraynav.logs import log
from arraynav.pipeline.config import Origin
from arraynav.pipeline.source_config import SourceConfig

_YEAR_S = 365.2425 * 86400
_FIRST_YEAR = 2010
"""Of the library's models. An earlier date is a clock that was never set, or one that is not Unix time."""


class Compasses:
    """The magnetic sources that have no `declination_deg`."""

    def __init__(self, sources: Sequence[SourceConfig], unix_s: float = 0.0) -> None:
        """`unix_s` is the time of the readings. If it is no date in the past, they are of today."""
        self.names = [s.name for s in sources if s.kind == "magnetic" and s.declination_deg is None]
        unix_s = unix_s if (_FIRST_YEAR - 1970) * _YEAR_S < unix_s < time.time() else time.time()
        # The middle of the year, so that replays on different days agree. A year moves it by 0.1 degrees.
        self._year = 1970 + unix_s // _YEAR_S + 0.5
        self._model = None
        if self.names:
            try:
                from pygeomag import GeoMag
            except ModuleNotFoundError:
                return
            try:
                self._model = GeoMag(base_year=int(self._year))
            except ValueError:  # Past the newest model, which is then extrapolated.
                self._model = GeoMag()

    def declination_deg(self, origin: Origin | None) -> float:
        """Zero without an origin or the library. The log says which it is."""
        if not self.names:
            return 0.0
        whose = f"the declination of {', '.join(map(repr, self.names))}"
        if not origin:
            log.info("%s is 0 while no origin is known, so north is magnetic: declination_deg sets it", whose)
            return 0.0
        if not self._model:
            log.warning("%s is 0, so set declination_deg, or get it from a model: %s", whose, _HINT)
            return 0.0
        place = origin.latitude_deg, origin.longitude_deg, origin.height / 1000
        degrees = float(self._model.calculate(*place, self._year, allow_date_outside_lifespan=True).d)
        log.info("%s is %.1f degrees, by the World Magnetic Model for %d", whose, degrees, self._year)
        return degrees


_HINT = install_hint("pygeomag")
