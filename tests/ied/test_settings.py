import tomllib
from pathlib import Path

import pytest

from ied.common.errors import InputError
from ied.settings.line import load_settings
from tests.support import LINE_TOML


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("length_km", "lenght_km", "lenght_km: is not a known key; did you mean length_km"),
        ("currents", "curents", r"terminals\[1\]\.curents: .* did you mean currents"),
        ("180.0", "-1.0", "length_km: should be greater"),
        ("180.0", "nan", "length_km: should be a finite"),
        ("180.0", '"180"', "length_km: should be a valid number"),
        ("287160.0", "3e8", "velocity.km_per_s: should be less"),
        ("frequency_hz = 60.0", "", "frequency_hz: is missing"),
        ('"ac"', '"dc"', "a dc line has none"),
        ('name = "B"', 'name = "A"', "both are named 'A'"),
        ('"VB"', '"VA"', "lists the channel 'VA' twice"),
        ('"test"', '"a\\u001b[2J"', "control characters"),
        ("kind", "version = 2\nkind", "reads version 1; got 2"),
        ("[velocity]", 'sections = [{name = "x", length_km = 170}]\n[velocity]', "add up to 170"),
        ("[velocity]", '[locator]\nmethod = "velocity_function"\n[velocity]', "needs velocity.pub"),
        ("[velocity]", '[locator]\nmethod = "takagi"\n[velocity]', r"needs \[impedance\]"),
        ("[velocity]", '[locator]\nclassifier = "neural"\n[velocity]', "locator.model: is missing"),
        ('name = "B"', 'name = "B"\nbreaker_open = ["a", "b"]', "one for each pole; got 2"),
        ('name = "B"', 'name = "B"\nbreaker_open = ["a"]\nbreaker_closed = ["b"]', "not both"),
        ('name = "B"', 'name = "B"\nvoltages_on = "busbar"', "voltages_on: .*'bus' or 'line'"),
        ('name = "B"', 'name = "B"\ncapacitor_behind_ohm = -5', "behind_ohm: should be greater"),
        ("= 180.0", "180.0", "not valid TOML.*line 3"),
    ],
)
def test_a_bad_file_names_the_field_and_the_cause(line_toml, old, new, cause):
    line_toml.write_text(LINE_TOML.replace(old, new))
    with pytest.raises(InputError, match=rf"line\.toml: .*{cause}"):
        load_settings(line_toml)


def test_all_errors_are_reported_at_once(line_toml):
    line_toml.write_text(LINE_TOML.replace("180.0", "0").replace("230.0", "0"))
    with pytest.raises(InputError, match=r"(?s)length_km.*nominal_kv"):
        load_settings(line_toml)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(line_toml, encoding):
    text = LINE_TOML.replace("test", "São Simão").replace("180.0", "180").replace("\n", "\r\n")
    line_toml.write_bytes(text.encode(encoding))
    settings = load_settings(line_toml)
    assert (settings.name, settings.length_km) == ("São Simão", 180.0)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("1,0\n2,400", "line 3: 400 km is not on"), ("1,5\n2,5", "at 5 km too"), ("1,0", "needs two")],
)
def test_a_bad_tower_list_names_the_cause(line_toml, rows, cause):
    line_toml.write_text('towers = "towers.csv"\n' + LINE_TOML)
    line_toml.with_name("towers.csv").write_text("tower,distance_km\n" + rows)
    with pytest.raises(InputError, match=rf"towers\.csv: .*{cause}"):
        load_settings(line_toml)


def test_a_calibration_of_format_1_opens_whole():
    path = Path(__file__).with_name("tuned-v1.toml")
    assert load_settings(path).model_dump(exclude_unset=True) == tomllib.loads(path.read_text())
