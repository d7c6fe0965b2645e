from arraynav.cli.main import main
from arraynav.studies import peers, spin


def test_the_default_follows_a_spin_that_the_gyros_cannot():
    figures = spin.run(runs=6).figures
    assert figures["attitude_error_deg"]["array"] < 1.0
    assert figures["gyro1_over_array"] > 50
    assert figures["inside_three_sigma"] == 1.0
    assert figures["uncalibrated"]["inside_three_sigma"] > 0.9
    assert {*figures["attitude_error_deg"], *figures["missing"]} == {*spin.MODELS, "vqf", "imufusion"}


def test_a_missing_peer_is_reported(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(peers, "find_spec", lambda name: None)
    assert main(["study", "spin", "--runs", "1", "--plots", str(tmp_path)]) == 0
    assert ["vqf", "not", "installed"] in [line.split() for line in capsys.readouterr().out.splitlines()]
    assert (tmp_path / "spin.png").stat().st_size > 10_000
