import math

import pytest

from arraynav.daemon.host_time import WallClock
from arraynav.daemon.sources.nmea import NmeaDecoder
from arraynav.pipeline.config import NmeaConfig, Origin
from support.nmea import gga, sentence

NOW = 10**12


def decoder(origin=None, wall=None, **settings):
    return NmeaDecoder(NmeaConfig(port="gnss", **settings), origin, wall or WallClock())


def test_the_first_fix_is_the_origin_and_the_axes_are_east_north_up():
    data = gga(0) + gga(1, "4807.048,N", "01131.020,E", altitude="547.4")
    nmea = decoder()
    first, second = (fix for k in range(len(data)) for fix in nmea.decode(data[k : k + 1], NOW))
    assert first.measurement.value == pytest.approx((0, 0, 0), abs=1e-6)
    assert nmea.origin.geodetic == pytest.approx((48.1173, 11 + 31 / 60, 592.3))
    # The radii of curvature of WGS 84.
    latitude, squared_eccentricity = math.radians(48.1173), 6.69437999e-3
    w = 1 - squared_eccentricity * math.sin(latitude) ** 2
    east = (6378137 / w**0.5 + 592) * math.cos(latitude) * math.radians(0.02 / 60)
    north = (6378137 * (1 - squared_eccentricity) / w**1.5 + 592) * math.radians(0.01 / 60)
    assert second.measurement.value == pytest.approx((east, north, 2), abs=1e-3)
    assert (second.measurement.time_ns, second.measurement.std) == (
        NOW - 10**8,
        pytest.approx((2.25, 2.25, 4.5)),
    )


def test_a_configured_origin_in_the_south_west():
    origin = Origin(latitude_deg=-48.1173, longitude_deg=-11 - 31 / 60, height=590.3)
    (fix,) = decoder(origin).decode(gga(0, "4807.038,S", "01131.000,W"), NOW)
    assert fix.measurement.value == pytest.approx((0, 0, 2), abs=1e-6)


def test_gst_gives_the_deviations_while_it_is_fresh():
    nmea = decoder()
    (fix,) = nmea.decode(sentence("GNGST,123500.00,1.0,0.3,0.2,10,0.25,0.15,0.6") + gga(0), NOW)
    assert fix.measurement.std == (0.15, 0.25, 0.6)
    (fix,) = nmea.decode(gga(9, quality=4), NOW + 9 * 10**9)
    assert fix.measurement.std[0] == pytest.approx(0.018)


def test_utc_places_a_fix_by_its_own_time():
    wall = WallClock()
    wall.offset_ns = round((20_000 * 86400 + 12 * 3600 + 35 * 60 + 7.3) * 1e9) - NOW
    (fix,) = decoder(wall=wall, clock="utc").decode(gga(7), NOW)
    assert fix.measurement.time_ns == pytest.approx(NOW - 0.3e9, abs=1e4)


@pytest.mark.parametrize(
    "bad",
    [
        gga(0).replace(b"4807", b"4907"),
        gga(0)[:-5] + b"\r\n",
        gga(0, "9907.038,N"),
        gga(0, ","),
        gga(0, "4807.038,X"),
        gga(0, altitude="nan"),
        gga(0, altitude=""),
        gga(99),
        b"\xb5\x62\xff\n",
        b"x" * 100_000 + b"\n",
    ],
    ids=range(10),
)
def test_a_bad_sentence_is_counted_and_anchors_nothing(bad):
    nmea = decoder()
    assert nmea.decode(bad, NOW) == []
    assert (nmea.counters["malformed"], nmea.origin) == (1, None)
    assert len(nmea.decode(gga(1), NOW)) == 1


def test_no_fix_repeats_and_other_sentences_give_nothing():
    nmea = decoder()
    data = gga(0, ",", ",", 0) + gga(1, quality=6) + gga(2) + gga(2, talker="GN") + sentence("GPVTG,,T")
    assert len(nmea.decode(data, NOW)) == 1
    assert nmea.counters == {"sentences": 5, "malformed": 0, "no_fix": 2, "fixes": 1}
