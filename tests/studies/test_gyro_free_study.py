import json

from arraynav.cli.main import main
from arraynav.studies import gyro_free


def test_fixes_hold_five_triads_to_centimetres(capsys, monkeypatch):
    names = "five triads, no fixes", "five triads"
    monkeypatch.setattr(gyro_free, "CASES", {name: gyro_free.CASES[name] for name in names})
    assert main(["study", "gyro-free", "--runs", "1", "--json"]) == 0
    free, held = json.loads(capsys.readouterr().out)["cases"].values()
    assert held["position_m"]["rms"] < 0.05 < free["position_m"]["rms"]
    assert held["rate_dps"]["rms"] < 6 and 0.2 < held["position_m"]["nees"] < 3
