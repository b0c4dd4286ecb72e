"""The command that joins a lab."""

import contextlib
import signal
from argparse import Namespace
from collections.abc import Mapping

from ied.common.errors import InputError
from ied.common.platforms import has_the_service, need_the_service
from ied.common.printing import show
from ied.settings.line import LineSettings, load_settings
from ied.settings.toml_files import write_whole
from ied.station.scada.ports import check_ports
from ied.wire.mqtt.address import Address
from ied.wire.scl.document import icd
from sim_sources.lab.errors import WireError
from sim_sources.lab.ethernet import raw_socket


def bridge(options: Namespace) -> None:
    settings = load_settings(options.line)
    if options.icd:
        if not (settings.goose or settings.mms):
            raise InputError(f"{options.line}: needs [goose] or [mms], which --icd describes")
        if options.icd.suffix.lower() not in (".icd", ".cid", ".scd", ".xml"):
            raise InputError(f"{options.icd}: give a name that ends in .icd")
        write_whole(options.icd, icd(settings))
        return
    alone = options.trips_only or not has_the_service()
    if alone and (options.broker or options.capture):
        need_the_service("`ied bridge` with --broker or --capture")
        raise InputError("--trips-only: goes with no --broker or --capture")
    _check(settings, options)
    (_run_alone if alone else _run)(settings, options)


def _run_alone(settings: LineSettings, options: Namespace) -> None:
    from ied.lab import event_loop
    from ied.lab.relay import Relay

    relay = Relay(settings)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        event_loop.run(relay.run())
    _show_counts(settings, relay.counts, options.json)


def _run(settings: LineSettings, options: Namespace) -> None:
    from ied.cli.live import broker_of, service_of
    from ied.lab.bridge import Bridge
    from ied.lab.relay import Relay
    from ied.service.claim import bridge_roles
    from ied.service.supervisor import serve

    if not (broker := broker_of(options)):  # and so it starts a station of its own
        check_ports([settings])

    async def job(address: Address) -> None:
        relay = Relay(settings)
        try:
            await Bridge(settings, relay, address).run(options.capture, options.metrics_port or 0)
        finally:
            _show_counts(settings, relay.counts, options.json)

    service = None if broker else service_of(options, [(options.line, settings)])
    serve(job, broker, service, bridge_roles(settings))


def _show_counts(settings: LineSettings, counts: Mapping[str, int], as_json: bool) -> None:
    words = ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counts.items())
    show({"line": settings.name, "counts": counts}, words, as_json)


def _check(settings: LineSettings, options: Namespace) -> None:
    """Before any process is started."""
    if not (settings.sampled_values or (settings.gtnet and not options.capture)):
        tables = "[[sampled_values]]" if options.capture else "[[gtnet]] or [[sampled_values]]"
        raise InputError(f"{options.line}: needs {tables}")
    for capture in options.capture:
        from ied.lab.bridge import frames_of

        next(frames_of(capture), None)
    users = (
        []
        if options.capture
        else [*settings.sampled_values, settings.goose, *settings.goose_inputs]
    )
    for interface in {user.interface for user in users if user}:
        if interface is None:
            raise InputError(f"{options.line}: sampled_values: needs an interface, or --capture")
        try:
            raw_socket(interface).close()
        except WireError as error:
            raise InputError(f"{options.line}: {error}") from error
