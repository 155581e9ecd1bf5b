from click.testing import CliRunner

import qcdfit
from qcdfit.cli.main import main


def test_the_demo_finds_its_truth_and_leaves_a_config_that_repeats_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran, folder = CliRunner().invoke(main, ["demo"]), tmp_path / "results" / "demo"
    assert ran.exit_code == 0, ran.output
    energy = qcdfit.load_result(folder)["pion.E0"]
    assert abs(energy.mean - 0.25) < 3 * energy.sdev < 0.003
    assert ["pion.E0", str(energy), "0.25"] in [line.split()[:3] for line in ran.stdout.split("\n")]
    assert list(folder.glob("figures/*effective-mass*.png"))
    assert qcdfit.run(folder / "config.toml")["pion.E0"].mean == energy.mean


def test_the_demo_leaves_another_result_alone(tmp_path):
    (tmp_path / "demo").mkdir()
    (tmp_path / "demo" / "result.json").write_text("{}")
    assert CliRunner().invoke(main, ["demo", "--out", str(tmp_path)]).exit_code == 2
    assert [path.name for path in (tmp_path / "demo").iterdir()] == ["result.json"]
