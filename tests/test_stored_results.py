"""Folders that releases have written open whole, and never mix with new counts."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import twr_blocks as twr
from twr_blocks.results.folder import to_json

HERE = Path(__file__).parent
FOLDERS = sorted([*HERE.glob("results_format_*"), *HERE.glob("released/*/*")])


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_folder_opens_whole(folder):
    stored = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    results = twr.load_results(folder)
    for then, now in zip(stored, results.rows(), strict=True):
        if then["bound"] == "" and then["share_optimal"] == "0.0":  # it stood for "nothing proven"
            then["share_optimal"] = ""
        if now["ber_computed_kind"]:
            assert now["ber_computed_low"] <= now["ber_computed"] < now["ber_computed_high"]
        for column, text in then.items():
            is_end = column.endswith(("_low", "_high")) and text
            if isinstance(now[column], str | None):
                assert (now[column] or "") == text, column
            elif folder.name == "results_format_1" and column in ("ber_high", "ser_high"):
                assert float(text) * (1 - 1e-9) <= now[column] < 0.6  # these were too low
            elif is_end and folder.parent.name in ("0.2.0", "0.3.0"):  # an interval may only widen
                outwards = 1 if column.endswith("_high") else -1
                assert outwards * (now[column] - float(text)) >= -1e-9, column
            else:
                assert now[column] == pytest.approx(float(text or "nan"), nan_ok=True), column
    assert results.labels[0] in str(results) and results.plot().axes


@pytest.mark.parametrize("name", ["schemes", "varied"])
def test_format_7_gains_only_the_settings_that_it_lacked(name):
    path = HERE / "released" / "0.4.0" / name / "results.json"
    wanted = json.loads(path.read_text()) | {"format_version": 8}
    wanted["settings"]["channels_direct"] = None
    for settings in (wanted["settings"], *(case["settings"] for case in wanted["cases"])):
        system = settings.get("system", {})
        system.update(direct_path=False, power_limit="draw", slots=2, loop_gain=0)
        system.update(max_gain=None, surface=None, phase_bits=None)
    assert json.loads(to_json(twr.load_results(path).record)) == wanted


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "results.json").write_text('{"format_version": 99}')
    with pytest.raises(ValueError, match="a newer twr_blocks"):
        twr.load_results(tmp_path)


@pytest.mark.parametrize("draws", [40, 80])
def test_a_folder_of_another_version_is_neither_grown_nor_reused(draws, tmp_path):
    def sweep(draws, out):
        return twr.compare(twr.System(), "mmse", 10, metric="rate", draws=draws, out=out)

    sweep(40, tmp_path / "new")
    path = shutil.copytree(tmp_path / "new", tmp_path / "old") / "results.json"
    path.write_text(before := path.read_text().replace(f'"{twr.__version__}"', '"0.3.0"'))
    with pytest.raises(ValueError, match=r"version of twr_blocks: 0.3.0 there.*load_results"):
        sweep(draws, path.parent)
    assert path.read_text() == before and twr.load_results(path).rows()[0]["draws"] == 40


@pytest.mark.parametrize(
    ("system", "options", "errors"),
    [
        (twr.System(), {}, [126160, 56161, 8065]),
        (twr.System(2, 4, 2), {"user_ant": [1, 2, 2, 1]}, [120341, 47845, 5590]),
    ],
)
def test_a_seed_keeps_its_channels_bits_and_noise(system, options, errors):
    """The counts are those of release 0.1.0."""
    results = twr.compare(system, "zf", [0, 10, 20], draws=600, seed=7, **options)
    assert list(results["zf"]["bit_errors"]) == errors
