import json
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ied.common.errors import InputError
from ied.settings.line import load_settings
from locator.route import Tower
from locator.track import Track, ground_km
from tests.support import LINE_TOML

KM_PER_DEGREE = 111.195


def surveyed(line_toml, rows=None):
    """A tower every 400 m, on a line that runs due north."""
    usual = [f"<T{n}>,{0.4 * n:.1f},{45 + 0.4 * n / KM_PER_DEGREE:.6f},-2.5" for n in range(451)]
    text = "\n".join(["tower,distance_km,latitude,longitude", *(rows or usual)])
    line_toml.with_name("towers.csv").write_text(text, encoding="utf-8")
    line_toml.write_text('towers = "towers.csv"\n' + LINE_TOML)
    return line_toml


def test_an_event_has_coordinates_and_files_for_a_map(ied, line_toml, records, tmp_path):
    (event,) = ied("locate", surveyed(line_toml), *records(61.3), "--store", "--json")
    point = event["coordinates"]["latitude"], event["coordinates"]["longitude"]
    assert ground_km(point, (45 + 61.3 / KM_PER_DEGREE, -2.5)) < 0.03
    assert "61.200 km from A, at tower <T153>" in ied("events", 1, "--found-tower=<t153>")
    ied("events", 1, "--export", tmp_path / "out")

    features = json.loads((tmp_path / "out/event-000001.geojson").read_text())["features"]
    by_kind = {each["properties"]["kind"]: each["geometry"] for each in features}
    assert list(by_kind) == ["fault", "stretch", "finding", "tower", "route"]
    assert by_kind["fault"] == {"type": "Point", "coordinates": [point[1], point[0]]}
    marks = ElementTree.parse(tmp_path / "out/event-000001.kml").findall(".//{*}Placemark")
    assert marks[0].findtext("{*}Point/{*}coordinates") == f"-2.500000,{point[0]:.6f}"
    assert "<T153>" in [mark.findtext("{*}name") for mark in marks]
    assert "&lt;T153&gt;" in marks[0].findtext("{*}description"), "a viewer takes it as HTML"


@pytest.mark.parametrize("written", ["-2.5", '"-2,5"', "2.5 W", "W2°30'", "2 30 0 W", "\u22122.5"])
def test_a_longitude_reads_the_same_however_it_is_written(line_toml, written):
    rows = [f"a,0,45,{written}", "b,50,,", f"c,180,46.6188,{written}"]
    points = load_settings(surveyed(line_toml, rows)).line().route.tower_points
    assert points == ((45, -2.5), None, (46.6188, -2.5))


@pytest.mark.parametrize(
    ("middle", "words"),
    [
        ("b,90,95,-2.5", "must be -90 to 90"),
        ("b,90,45.81,", "give both"),
        ("b,90,2.5 W,45.81 N", "swapped"),
        ("b,90,-2.5,45.81", "seem to be swapped"),
        ("b,90,54.81,-2.5", "check its coordinates"),
        ("b,90,north,-2.5", "must be in degrees"),
    ],
)
def test_coordinates_that_would_send_a_crew_astray_are_refused(line_toml, middle, words):
    rows = ["a,0,45,-2.5", middle, "c,180,46.6188,-2.5"]
    with pytest.raises(InputError, match=words):
        load_settings(surveyed(line_toml, rows))


@given(st.floats(-70, 70), st.floats(-180, 180) | st.just(179.999), st.floats(0, 1))
def test_a_place_divides_its_span_anywhere_on_earth(north, east, share):
    start, end = (north, east), (north + 0.002, (east + 0.004 + 180) % 360 - 180)
    span_km = ground_km(start, end)
    track = Track([Tower(0.0, "a", None, start), Tower(span_km, "b", None, end)])
    place = track.at(None, share * span_km)
    away_km = ground_km(start, (place.latitude, place.longitude))
    assert away_km == pytest.approx(share * span_km, abs=0.001)
    assert track.at(None, 1.01 * span_km) is None
