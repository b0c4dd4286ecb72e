"""The names of docs/python.md."""

import csv
import re
import subprocess
import sys

import matplotlib
import pytest
from matplotlib import pyplot

import ied as api
from tests.support import ROOT, shared


@pytest.fixture(scope="module")
def fault():
    return api.simulate("B", fault_type="cg", distance_km=41.3, ohm=10, rate_hz=200_000)


def test_importing_it_loads_no_library_and_the_page_has_every_name():
    script = "import sys, ied; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pydantic", "numba", "matplotlib"} & set(loaded)
    named = set(re.findall(r"`ied\.(\w+)", (ROOT / "docs/python.md").read_text()))
    assert named == set(api.__all__) and all(getattr(api, name) for name in named)


def test_a_simulated_fault_is_located_with_and_without_its_trips(fault):
    (plain,), (tripped,) = (
        api.locate(fault.settings, *fault.records, protection=p) for p in (False, True)
    )
    assert (plain.fault_type, plain.trips) == ("CG", ())
    assert plain.distance_km == pytest.approx(fault.truth["distance_km"], abs=0.3)
    assert {(trip.terminal, trip.phases) for trip in tripped.trips} == {("A", "C"), ("B", "C")}
    assert 0 < min(trip.time_ns for trip in tripped.trips) - fault.time_ns < 2e6
    (alone,) = api.locate(fault.settings, None, fault.records[1])
    assert [source.terminal for source in alone.sources] == ["B"]


def test_paths_objects_folders_and_the_command_give_the_same_rows(
    ied, records, line_toml, tmp_path
):
    paths = records(60.0)
    line_toml.write_text(line_toml.read_text() + "[protection]\n")
    events = api.locate(str(line_toml), *map(str, paths), protection=True)
    assert events == api.locate(
        api.load_settings(line_toml), *map(api.read_record, paths), protection=True
    )
    for end, path in zip("AB", paths, strict=True):
        (tmp_path / end).mkdir()
        for part in (path, path.with_suffix(".dat")):
            (tmp_path / end / part.name).write_bytes(part.read_bytes())
    assert (
        api.locate(line_toml, tmp_path / "A", tmp_path / "B")[0].distance_km
        == events[0].distance_km
    )
    ied("simulate", "B", "--fault=BC", "--rate-hz=2e4", "-o", tmp_path / "long")
    paths = [tmp_path / f"long/01_{end}.cfg" for end in "AB"]
    (row,) = api.locate(line_toml, *paths, protection=True).rows()
    (printed,) = csv.DictReader(
        ied("locate", line_toml, *paths, "--csv").lstrip("\ufeff").splitlines()
    )
    assert printed == {"number": "1"} | {k: "" if v is None else str(v) for k, v in row.items()}
    assert (row["trip_element"], row["trip_phases"], 0 < row["trip_ms"] < 3) == (
        "differential",
        "BC",
        True,
    )


def test_a_name_stays_text_in_a_notebook_and_in_a_plot(fault):
    matplotlib.use("Agg")
    settings = fault.settings.model_copy(update={"name": r"<i>$\nothing$"})
    events = api.locate(settings, *fault.records, protection=True)
    assert "&lt;i&gt;" in events[0]._repr_html_() and "<td>CG</td>" in events._repr_html_()
    figure = api.plot_event(events[0])
    figure.canvas.draw()
    assert [len(axes.lines) for axes in figure.axes] == [3, 3, 4, 4]
    pyplot.close(figure)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_plot_shows_a_later_event_at_an_end_whose_clock_is_seconds_out():
    matplotlib.use("Agg")
    folder = shared("public/three-substations")
    *_, reclose = api.locate(folder / "line.toml", folder / "xtz.cfg", folder / "ygz.cfg")
    figure = api.plot_event(reclose)
    before_ka = [abs(axes.lines[0].get_ydata()[:5]).max() for axes in figure.axes[2:]]
    pyplot.close(figure)
    assert reclose.follows == "reclose" and max(before_ka) < 0.05


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ohm": -1}, "ohm: must be a number from 0"),
        ({"fault_typ": "AG"}, "did you mean fault_type"),
        ({"dead_ms": 300}, "^dead_ms: needs trip$"),
        ({"distance_km": 999}, "beyond the end of the line"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(api.InputError, match=cause):
        api.simulate("B", **options)


def test_sir_and_length_make_the_fault_current_that_they_should():
    fault = api.simulate(
        "B", fault_type="ABC", distance_km=0, length_km=50, sir=4, rate_hz=6000, after_ms=300
    )
    line_ohm = 50 * abs(complex(0.098, 0.53))
    amperes = fault.records[0].channel("IA").values[-100:].std()
    assert (fault.settings.length_km, amperes) == (
        50,
        pytest.approx(1.02 * 230e3 / 3**0.5 / (4 * line_ohm), rel=0.02),
    )
