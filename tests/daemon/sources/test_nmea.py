import math
import struct

import pytest

from arraynav.daemon.host_time import WallClock
from arraynav.daemon.sources.nmea import NmeaDecoder
from arraynav.pipeline.config import AidingConfig, NmeaConfig, Origin
from arraynav.pipeline.world import World
from support.nmea import gga, gst, rmc, sentence
from support.shared import shared

NOW = 10**12
SECOND = 10**9
HERE = {"latitude_deg": 48.1173, "longitude_deg": 11 + 31 / 60}
METRES_A_MINUTE = 1853.3
"""Of latitude, here."""


def decoder(origin=None, wall=None, source=(), velocity=False, **settings):
    keys = NmeaConfig(port="gnss", velocity=velocity, **settings)
    world = World(origin)
    nmea = NmeaDecoder(AidingConfig(nmea=keys, origin=origin, source=source), world, wall or WallClock())
    nmea.world = world
    return nmea


def heard(nmea, *epochs):
    """The fixes from one epoch a second, whose sentences come 20 ms apart."""
    fixes = []
    for k, sentences in enumerate(epochs):
        for j, line in enumerate([sentences] if isinstance(sentences, bytes) else sentences):
            fixes += nmea.decode(line, NOW + k * SECOND + j * SECOND // 50)
        fixes += nmea.decode(b"", NOW + k * SECOND + SECOND * 35 // 100)
    return [fix.measurement for fix in fixes]


def north(metres):
    return f"48{7.038 + metres / METRES_A_MINUTE:09.6f},N"


def test_the_first_fix_is_the_origin_and_the_axes_are_east_north_up():
    data = gga(0) + gga(1, "4807.048,N", "01131.020,E", altitude="547.4")
    nmea = decoder()
    first, second = (fix for k in range(len(data)) for fix in nmea.decode(data[k : k + 1], NOW))
    assert first.measurement.value == pytest.approx((0, 0, 0), abs=1e-6)
    assert nmea.world.origin.geodetic == pytest.approx((48.1173, 11 + 31 / 60, 592.3))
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


@pytest.mark.parametrize("order", [1, -1], ids=["GST follows", "GST leads"])
def test_a_fix_that_falls_out_of_rtk_has_the_deviations_of_its_own_epoch(order):
    epochs = [[gga(k, quality=4), gst(k, 0.01, 0.012, 0.02)][::order] for k in range(3)]
    epochs.append([gga(3), gst(3, 1.5, 1.2, 3.0)][::order])
    fixes = heard(decoder(), *epochs)
    assert [fix.std for fix in fixes[1:]] == [(0.012, 0.01, 0.02)] * 2 + [(1.2, 1.5, 3.0)]
    assert fixes[3].time_ns == NOW + 3 * SECOND - SECOND // 10 + (order < 0) * SECOND // 50


def test_a_fix_whose_gst_does_not_come_is_given_out_while_the_filter_still_takes_it():
    nmea = decoder()
    nmea.decode(gga(0, quality=4) + gst(0, 0.01, 0.01, 0.02), NOW - SECOND)
    assert nmea.decode(gga(1), NOW) == nmea.decode(b"", NOW + SECOND // 4) == []
    (fix,) = nmea.decode(b"", NOW + SECOND * 3 // 10)
    assert (fix.measurement.time_ns, fix.measurement.std) == (NOW - SECOND // 10, (2.25, 2.25, 4.5))
    assert nmea.decode(gst(1, 1, 1, 1), NOW + SECOND // 2) == []


@pytest.mark.parametrize(
    ("fields", "std"),
    [((1, 2, ""), (2, 1, 4)), (("", "", ""), (2.25, 2.25, 4.5)), ((0, 0, 0), (2.25, 2.25, 4.5))],
)
def test_a_gst_that_leaves_fields_out(fields, std):
    assert [fix.std for fix in heard(decoder(), gga(0) + gst(0, *fields))] == [std]


@pytest.mark.parametrize(("mode", "std"), [("", 5.0), (",A", 5.0), (",D", 2.0), (",R,S", 0.04)])
def test_a_receiver_that_sends_only_rmc_gives_fixes_without_a_height(mode, std):
    nmea = decoder()
    fixes = heard(nmea, *(rmc(k, north(10 * k), mode=mode) for k in range(4)))
    assert [fix.value[1] for fix in fixes] == pytest.approx([0, 10, 20, 30], abs=0.02)
    assert {fix.std for fix in fixes} == {(std, std, 1e4)}
    assert len(nmea.decode(rmc(4), NOW + 4 * SECOND)) == 1


@pytest.mark.parametrize("order", [1, -1], ids=["RMC leads", "RMC follows"])
def test_rmc_beside_gga_adds_no_fix_and_takes_no_height_away(order):
    fixes = heard(decoder(), *([rmc(k), gga(k)][::order] for k in range(3)))
    assert [fix.std for fix in fixes] == [(2.25, 2.25, 4.5)] * 3


def test_an_empty_quality_is_a_fix_unless_rmc_denies_it():
    nmea = decoder()
    assert [fix.std for fix in heard(nmea, gga(0, quality=""))] == [(2.25, 2.25, 4.5)]
    assert heard(nmea, [rmc(1, status="V"), gga(1, quality="")], gga(2, ",", ",", "")) == []
    assert (nmea.counters["no_fix"], nmea.counters["malformed"]) == (2, 0)


@pytest.mark.parametrize("guess", [{"altitude": ""}, {"altitude": "99.4", "satellites": "03"}])
def test_a_height_that_is_absent_or_guessed_is_not_measured_and_is_not_the_origins(guess):
    nmea = decoder()
    fixes = heard(nmea, gga(0, **guess), gga(1), gga(2, altitude="546.4"), gga(3, **guess) + gst(3, 1, 1, 1))
    assert [fix.std[2] for fix in fixes] == [1e4, 4.5, 4.5, 1e4]
    assert [fix.value[2] for fix in fixes] == pytest.approx([0, 0, 1, 1], abs=1e-6)
    assert nmea.world.origin.height == pytest.approx(592.3)


@pytest.mark.parametrize("separation", ["", "0.0"])
@pytest.mark.parametrize(
    ("latitude", "longitude", "geoid"),
    [  # EGM96 at 15 minutes, at places that the table does not hold.
        ("4800.0,N", "01130.0,E", 45.5),
        ("3830.0,N", "09015.0,W", -31.4),
        ("0445.0,N", "07845.0,E", -107.0),
        ("3345.0,S", "15115.0,E", 22.9),
        ("1700.0,S", "17945.0,E", 52.0),
        ("9000.0,N", "18000.0,E", 13.6),
    ],
)
def test_a_missing_geoid_separation_is_taken_from_the_model(separation, latitude, longitude, geoid):
    nmea = decoder()
    heard(nmea, gga(0, latitude, longitude, altitude="100.0", separation=separation))
    assert nmea.world.origin.height == pytest.approx(100 + geoid, abs=1.5)


@pytest.mark.parametrize(
    ("altitude", "keys", "up"),
    [("545.4", {}, 0), ("592.3", {}, 0), ("700.0", {}, 153.2), ("700.0", {"geoid_separation": 0}, 107.7)],
    ids=["above sea level", "above the ellipsoid", "aloft", "configured"],
)
def test_a_missing_separation_beside_a_configured_origin(altitude, keys, up):
    (fix,) = heard(decoder(Origin(**HERE, height=592.3), **keys), gga(0, altitude=altitude, separation=""))
    assert fix.value[2] == pytest.approx(up, abs=2)


def test_a_separation_that_comes_and_goes_moves_nothing():
    fixes = heard(decoder(), gga(0), gga(1, separation=""), gga(2, separation="0.0"))
    assert [fix.value[2] for fix in fixes] == pytest.approx([0, 0, 0], abs=1e-6)


@pytest.mark.parametrize(
    "nothing",
    [
        gga(0, satellites="00"),
        gga(0, "0000.0000,N", "00000.0000,E"),
        rmc(0, status="V"),
        rmc(0, mode=",E"),
        rmc(0, mode=",N"),
    ],
    ids=range(5),
)
def test_what_measures_no_position_is_dropped(nothing):
    nmea = decoder()
    assert heard(nmea, nothing) == []
    assert (nmea.counters["no_fix"], nmea.world.origin) == (1, None)


def test_a_log_that_begins_with_a_fix_at_zero():
    nmea = decoder()
    fixes = heard(nmea, *shared("cases/files/first-fix-at-zero.nmea").read_bytes().splitlines(keepends=True))
    assert nmea.world.origin.geodetic == pytest.approx((59.35, 18.07, 45.0))
    assert max(abs(x) for fix in fixes for x in fix.value) < 1e-6


@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize(
    "wrong", [{"latitude": "1000.000,S"}, {"latitude": north(446)}, {"altitude": "991.4"}], ids=range(3)
)
def test_no_single_fix_sets_the_origin_wrongly(wrong, place, caplog):
    nmea = decoder()
    fixes = heard(nmea, *(gga(k, **wrong if k == place else {}) for k in range(8)))
    assert nmea.world.origin.geodetic == pytest.approx((*HERE.values(), 592.3))
    assert fixes[-1].value == pytest.approx((0, 0, 0), abs=1e-6)
    assert max(math.hypot(*fix.value) for fix in fixes) < 447
    assert len(caplog.messages) == (place == 0)


def test_an_aircraft_keeps_its_first_fix_as_the_origin_and_loses_none():
    travelled = [250 * k + 4 * k * k for k in range(6)]
    fixes = heard(decoder(), *(gga(k, north(metres)) for k, metres in enumerate(travelled)))
    assert [fix.value[1] for fix in fixes] == pytest.approx(travelled, abs=0.5)


def test_binary_packets_between_the_sentences_cost_no_fix():
    ubx = b"\xb5\x62\x01\x07" + struct.pack("<H", 256) + bytes(range(256)) + b"$G"
    data, nmea = b"".join(ubx + gga(k) + ubx + gst(k, 1, 2, 3) for k in range(3)), decoder()
    fixes = [fix for k in range(0, len(data), 7) for fix in nmea.decode(data[k : k + 7], NOW)]
    assert [fix.measurement.std for fix in fixes] == [(2.25, 2.25, 4.5), (2, 1, 3), (2, 1, 3)]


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
        gga(0, separation="1e9"),
        gga(99),
        b"\xb5\x62\xff\n",
        b"x" * 100_000 + b"\n",
    ],
    ids=range(10),
)
def test_a_bad_sentence_is_counted_and_anchors_nothing(bad):
    nmea = decoder()
    assert nmea.decode(bad, NOW) == []
    assert (nmea.counters["malformed"], nmea.world.origin) == (1, None)
    assert len(nmea.decode(gga(1), NOW)) == 1


def test_no_fix_repeats_and_other_sentences_give_nothing():
    nmea = decoder()
    data = gga(0, ",", ",", 0) + gga(1, quality=6) + gga(2) + gga(2, talker="GN") + sentence("GPVTG,,T")
    assert len(nmea.decode(data, NOW)) == 1
    assert nmea.counters == {"sentences": 5, "malformed": 0, "no_fix": 2, "fixes": 1}


def moving(second, knots="19.438", course="30.0", status="A", talker="GP"):
    return sentence(
        f"{talker}RMC,1235{second:05.2f},{status},4807.038,N,01131.000,E,{knots},{course},230394,,,A"
    )


def of_kind(kind, nmea, *epochs):
    return [measurement for measurement in heard(nmea, *epochs) if measurement.kind == kind]


VTG = sentence("GPVTG,30.0,T,,M,19.438,N,36.0,K,A")


@pytest.mark.parametrize(
    "epoch",
    [
        moving,
        lambda k: [gga(k), VTG],
        lambda k: [gga(k), sentence("GPVTG,30.0,T,,M,19.438,N,,K")],
        lambda k: [moving(k), VTG, moving(k, talker="GN"), gga(k)],
    ],
    ids=["RMC", "VTG", "knots alone", "all at once"],
)
def test_speed_and_course_give_one_level_velocity_an_epoch(epoch):
    found = of_kind("velocity", decoder(velocity=True), *map(epoch, range(3)))
    assert [own.value for own in found] == [pytest.approx((5, 8.660, math.nan), abs=1e-3, nan_ok=True)] * 3
    assert found[0].source == "nmea" and abs(found[2].time_ns - (NOW + 1.9 * SECOND)) <= SECOND // 50


@pytest.mark.parametrize(
    "epoch",
    [
        moving(0, status="V"),
        moving(0, knots=""),
        moving(0, knots="-3"),
        [gga(0, quality=0), VTG],
        [gga(0), sentence("GPVTG,30.0,T,,M,19.438,N,36.0,K,E")],
        [gga(0), sentence("GPVTG,30.0,28.1,19.4,36.0")],
    ],
    ids=range(6),
)
def test_a_velocity_that_was_not_measured_is_not_given(epoch):
    assert of_kind("velocity", decoder(velocity=True), epoch) == []


def test_a_speed_without_a_course_may_be_in_any_direction():
    source = [{"kind": "velocity", "name": "nmea", "std": 0.3}]
    (found,) = of_kind("velocity", decoder(velocity=True, source=source), moving(0, "0.7775", ""))
    assert found.value[:2] == (0, 0) and found.std == pytest.approx([0.5] * 3, abs=1e-3)


def test_far_from_the_origin_a_course_is_turned_by_the_meridians():
    west = Origin(latitude_deg=HERE["latitude_deg"], longitude_deg=HERE["longitude_deg"] - 2)
    (found,) = of_kind("velocity", decoder(west, velocity=True), moving(0, course="0"))
    assert found.value[0] == pytest.approx(
        -10 * math.sin(math.radians(2)) * math.sin(math.radians(48.1173)), 1e-3
    )


@pytest.mark.parametrize(
    ("bodies", "keys", "degrees"),
    [
        (["GPHDT,30.0,T"], {}, [60]),
        (["GNTHS,300.0,A", "GPHDT,300.0,T"], {}, [150]),
        (["GPHDT,0.0,T"], {"heading_offset_deg": 90}, [0]),
        (["GPHDT,,T", "GPHDT,400,T", "GNTHS,10,E", "GNTHS,,V", "GNTHS,10", "GPHDT,10,T"], {}, []),
        (["GPHDT,30.0,T"], {"heading": False}, []),
    ],
)
def test_two_antennas_give_the_heading_anticlockwise_from_east(bodies, keys, degrees):
    found = of_kind("heading", decoder(**keys), [sentence(body) for body in bodies])
    assert [math.degrees(own.value[0]) for own in found] == pytest.approx(degrees)
