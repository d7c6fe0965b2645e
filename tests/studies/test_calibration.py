"""The calibration study, on two of the real captures."""

from arraynav.studies import calibration as study
from support.shared import shared


def test_a_real_calibration_holds_on_another_capture():
    source, other = shared("captures/mimu4444_1.bin"), shared("captures/mimu4444_4.bin")
    (pair,) = study._judge({source: study._calibrate(source)}, other)
    ratio = {name: pair["full"][name] / raw for name, raw in pair["none"].items()}
    assert pair["full"]["gravity_norm"] < 0.03
    assert ratio["gyro_disagreement"] < 1 / 3 and ratio["rigid_misfit"] < 1 / 2
    assert pair["full"]["tilt_each_deg"] < 0.7 * pair["biases"]["tilt_each_deg"]
