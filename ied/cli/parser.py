"""Every command's options. Each command names the module beside this one that runs it."""

import argparse
from importlib.metadata import version
from pathlib import Path

from ied.cli.options.numbers import number_in
from ied.cli.options.simulated import simulate_options, soak_options
from ied.cli.options.stored import USUAL_STORE, calibrate_options, events_options
from ied.settings.store_limits import KEEP_EVENTS, KEEP_MB


def _lengths(text: str) -> list[float]:
    return [number_in(float, 0.1, 1e4)(part) for part in text.split(",")]


def _records(sub: argparse.ArgumentParser, or_none: str = "") -> None:
    first = f"the first terminal's record, or for init and locate its folder{or_none}"
    sub.add_argument("first", type=Path, metavar="A.cfg", help=first)
    sub.add_argument("second", type=Path, metavar="B.cfg", nargs="?", help="the second's")
    more = "those of a teed line's other terminals"
    sub.add_argument("more", type=Path, metavar="C.cfg", nargs="*", default=[], help=more)


def _jobs(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--jobs", type=number_in(int, 1, 1024), metavar="N", help="(default: all cores)"
    )


def _campaign(sub: argparse.ArgumentParser, faults: str) -> None:
    sub.add_argument("--seed", type=number_in(int, 0), default=0, help="(default: 0)")
    sub.add_argument("--faults", type=number_in(int, 1, 10**5), metavar="N", help=faults)
    _jobs(sub)


def _train(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("source", metavar="SYSTEM", help="E or a system file; or LINE.toml, with:")
    columns = "record_a, record_b, distance_km, fault_type"
    sub.add_argument("known", type=Path, nargs="?", metavar="KNOWN.csv", help=columns)
    sub.add_argument("-o", "--output", type=Path, required=True, metavar="MODEL.json")
    sub.add_argument("--force", action="store_true", help="replace the file that is there")
    sub.add_argument("--line", metavar="NAME", help="of a system with several (default: all)")
    most = "the largest fault resistance to simulate (default: 20)"
    sub.add_argument("--ohm", type=number_in(float, 0, 1e4), default=20.0, metavar="X", help=most)
    sub.add_argument("--published", action="store_true", help="as the study did, on one load flow")
    _campaign(sub, "simulate this many at random (default: the published grid of 1,100)")


def _station(sub: argparse.ArgumentParser, store: str = USUAL_STORE) -> None:
    sub.add_argument("--store", type=Path, metavar="FILE", help=f"(default: {store})")
    for flag, kind, usual, summary in (
        ("--keep-events", number_in(int, 1), KEEP_EVENTS, "the most events"),
        ("--keep-mb", number_in(float, 0), KEEP_MB, "the most megabytes of records"),
    ):
        words = f"{summary} to store (default: {usual:g})"
        sub.add_argument(flag, type=kind, default=usual, metavar="N", help=words)
    sub.add_argument("--web-host", default="127.0.0.1", metavar="HOST", help="(default: loopback)")
    port, words = number_in(int, 0, 65_535), "(default: 8120, or a free one if that is taken)"
    sub.add_argument("--web-port", type=port, metavar="PORT", help=words)


def _locate(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--report", type=Path, metavar="OUT.html", help="write the event view too")
    words = "write a table for a spreadsheet, or with no file print it"
    sub.add_argument("--csv", type=Path, nargs="?", const=Path("-"), metavar="OUT.csv", help=words)
    words = f"keep the events and waveforms in this store, or with no file in {USUAL_STORE}"
    sub.add_argument("--store", type=Path, nargs="?", const=True, metavar="FILE", help=words)
    _jobs(sub)


def _test(sub: argparse.ArgumentParser) -> None:
    words = "a plan's file, or a shipped plan: smoke, external or sir"
    sub.add_argument("plan", metavar="PLAN.toml", nargs="?", help=words)
    words = "for the CSV, the JUnit XML and the report (default: results-PLAN)"
    sub.add_argument("-o", "--output", type=Path, metavar="FOLDER", help=words)
    words = "close the loop over these settings' links, or the plan's; with none, to our own relay"
    sub.add_argument(
        "--lab", type=Path, nargs="?", const=True, default=False, metavar="LINE.toml", help=words
    )
    sub.add_argument("--interface", metavar="NAME", help="ours, for Sampled Values and GOOSE")
    words = "run only this case; may be repeated"
    sub.add_argument(
        "--case", type=number_in(int, 1), action="append", default=[], metavar="N", help=words
    )
    words = "set this run beside an earlier one, or with no plan two runs side by side"
    sub.add_argument("--compare", type=Path, nargs="+", default=[], metavar="FOLDER", help=words)
    _jobs(sub)


def new_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ied", description="A travelling-wave protection relay and fault locator."
    )
    parser.add_argument("--version", action="version", version=version("travelling-wave-ied"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, summary: str, *shared: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(module=module)
        sub.add_argument("--json", action="store_true", help="print one JSON object a line")
        sub.add_argument("--quiet", action="store_true", help="log only warnings and errors")
        if "line" in shared:
            sub.add_argument("line", type=Path, metavar="LINE.toml", help="the line's settings")
        if "records" in shared:
            _records(sub, ", or - if it has none")
            sub.add_argument(
                "--block-ms",
                type=number_in(float, 0.001, 1000),
                default=1.0 if "broker" in shared else 100.0,
                metavar="MS",
                help="the length of a block (default: %(default)g)",
            )
        if "broker" in shared:
            sub.add_argument(
                "--broker", metavar="URL", help="mqtt[s]://HOST:PORT (default: private)"
            )
        if "metrics" in shared:
            sub.add_argument(
                "--metrics-port",
                type=number_in(int, 0, 65_535),
                metavar="PORT",
                help="(default: from the settings, or a free one)",
            )
        return sub

    sub = command("demo", "trials", "locate faults on a simulated line, live", "broker")
    sub.add_argument("--seconds", type=number_in(float, 0.1), help="(default: until Ctrl-C)")
    sub.add_argument(
        "--system", default="B", help="A to E, tee, wind, or a system file (default: B)"
    )
    sub.add_argument("--seed", type=number_in(int, 0), help="repeat the same faults and noise")
    sub.add_argument("--protection", action="store_true", help="run the protection too")
    _station(sub, "a temporary file")
    sub = command("run", "live", "run and supervise the service for these lines", "broker")
    sub.add_argument("lines", type=Path, nargs="+", metavar="LINE.toml")
    _station(sub)
    events_options(command("events", "events", "list, filter and export the stored events"))
    sub = command("station", "live", "run the store and the web page for these lines", "broker")
    sub.add_argument("lines", type=Path, nargs="+", metavar="LINE.toml")
    words = "store the events of the records that appear in each terminal's folder; once a line"
    sub.add_argument(
        "--watch", type=Path, nargs="+", action="append", default=[], metavar="FOLDER", help=words
    )
    _station(sub)
    sub = command("detector", "live", "run one terminal's detector", "line", "broker", "metrics")
    sub.add_argument("--terminal", required=True, metavar="NAME")
    command("locator", "live", "run one line's locator", "line", "broker", "metrics")
    sub = command("bridge", "lab", "join an RTDS or a merging unit", "line", "broker", "metrics")
    played = "play Sampled Values from a pcap or pcapng file; may be repeated"
    sub.add_argument("--capture", type=Path, action="append", default=[], help=played)
    sub.add_argument("--icd", type=Path, metavar="FILE", help="only write the SCL file")
    words = "trip and reclose in one process, with no broker and no locator, as on Windows"
    sub.add_argument("--trips-only", action="store_true", help=words)
    _station(sub)
    command("replay", "live", "stream records through the service", "line", "records", "broker")
    _locate(command("locate", "locate", "locate faults from records or folders", "line", "records"))
    calibrate_options(
        command("calibrate", "files", "fit the velocity function to known faults", "line")
    )
    simulate_options(command("simulate", "simulation", "simulate faults, to files or to a broker"))
    _test(command("test", "testing", "run a plan of cases, offline or in a lab, and judge each"))
    sub = command("study", "simulation", "try the methods blind, or repeat a published study")
    sub.add_argument(
        "name",
        metavar="NAME",
        help="blind, protection, A, A-noise, B, B-fast, B-zero, C, D, E, or a system",
    )
    sub.add_argument("-o", "--output", type=Path, metavar="FOLDER", help="(default: study-NAME)")
    _campaign(sub, "run only this many")
    words = "lay these [detector], [locator], [protection] and [plugins] over the settings"
    sub.add_argument("--with", dest="extra", type=Path, metavar="FILE.toml", help=words)
    seeds = "take this many seeds together, from --seed on (default: 1)"
    sub.add_argument("--seeds", type=number_in(int, 1, 1000), default=1, metavar="N", help=seeds)
    words = "of the blind and protection studies (default: 2000)"
    sub.add_argument("--scenarios", type=number_in(int, 1, 10**6), metavar="N", help=words)
    words = "write this scenario of the blind study as records, and run nothing"
    sub.add_argument("--write", type=number_in(int, 0), metavar="N", help=words)
    sub.add_argument(
        "--force", action="store_true", help="let that replace the files that are there"
    )
    _train(command("train", "simulation", "train the neural classifier and locators"))
    sub = command("bench", "bench", "measure our speed against baselines, side by side")
    parts = "chain, detector, latency, brokers, trip, reading, operators, start (the default); "
    parts += "source, capacity, scale"
    sub.add_argument("parts", nargs="*", metavar="PART", help=parts)
    sub.add_argument("--quick", action="store_true", help="only see that it runs")
    sub = command("soak", "trials", "run the whole service against random faults, and judge it")
    soak_options(sub)
    _station(sub, "a temporary file")
    sub = command("init", "files", "write a settings file, guessing the channels")
    _records(sub)
    legs = "if no header gives it; on a teed line, each terminal's leg, as in 64.3,47.8,22.6"
    sub.add_argument("--length-km", type=_lengths, metavar="N", help=legs)
    sub.add_argument(
        "-o", "--output", type=Path, default=Path("line.toml"), help="(default: line.toml)"
    )
    sub.add_argument("--force", action="store_true", help="replace the file that is there")
    sub = command("inspect", "records", "show what a record holds")
    sub.add_argument("file", type=Path, metavar="FILE")
    return parser
