import json
import re
import subprocess
import urllib.parse

import yaml

from ied.service.broker import free_port
from tests.ied.rig import fetch, listens, page_in, started, until
from tests.support import IED, ROOT, program

PROMETHEUS = ROOT / "deploy/prometheus"
RULES = yaml.safe_load((PROMETHEUS / "rules.yml").read_text())["groups"][0]["rules"]
DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/ied.json").read_text())

# For each alert: a series, and its values every 15 s when all is well and when it is not.
STEADY, RISING = "0x20", "0+1x20"
SERIES = {
    "IedStreamLost": [('ied_state{state="idle"}', "1 0x19", "1x20")],
    "IedGaps": [("ied_gaps_total", "7x20", RISING)],
    "IedClockBad": [("ied_clock_quality", "4x20", "15x20")],
    "IedBlocksLate": [
        ('ied_block_latency_seconds_bucket{le="0.05"}', "0+999x20", "0+900x20"),
        ('ied_block_latency_seconds_bucket{le="0.25"}', "0+1000x20", "0+1000x20"),
        ('ied_block_latency_seconds_bucket{le="+Inf"}', "0+1000x20", "0+1000x20"),
    ],
    "IedEventsLate": [("ied_late_events_total", STEADY, RISING)],
    "IedNotArmed": [
        ('ied_state{state="armed"}', "1x18 0 0", STEADY),
        ('ied_state{state="idle"}', STEADY, STEADY),
        ('ied_state{state="calibrating"}', "0x18 1 1", "1x20"),
    ],
    "IedOverloaded": [("ied_shed_blocks_total", STEADY, RISING)],
    "IedMessagesAbandoned": [("ied_abandoned_total", STEADY, RISING)],
    "IedProtectionBlocked": [("ied_protection_alarm", STEADY, "1x20")],
    "IedStoreFailing": [("ied_store_alarm", STEADY, "1x20")],
    "IedAlarm": [("ied_alarms", "1 0x19", "2x20")],
    "IedInsulatorSparking": [("ied_station_monitor_alarms", STEADY, "1x20")],
    "IedBrokerLost": [("ied_connected", "1x20", STEADY)],
    "IedProcessDown": [('up{job="ied"}', "1x20", STEADY)],
}
OF_THE_STATION = ("IedAlarm", [("ied_station_alarms", STEADY, "1x20")])


def promtool(*words, **options):
    done = subprocess.run([program("promtool"), *words], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_each_alert_fires_on_its_trouble_and_only_then(tmp_path):
    assert list(SERIES) == [rule["alert"] for rule in RULES]
    tests = [
        {
            "name": alert,
            "interval": "15s",
            "input_series": [{"series": name, "values": both[bad]} for name, *both in series],
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": "5m",
                    "exp_samples": [{"labels": f'{{alertname="{alert}"}}', "value": 1}] * bad,
                }
            ],
        }
        for alert, series in [*SERIES.items(), OF_THE_STATION]
        for bad in (0, 1)
    ]
    document = {"rule_files": [str(PROMETHEUS / "rules.yml")], "evaluation_interval": "15s"}
    (tmp_path / "test.yml").write_text(yaml.safe_dump(document | {"tests": tests}))
    assert "SUCCESS" in promtool("test", "rules", tmp_path / "test.yml")
    assert "FAILED" not in promtool(
        "check", "config", PROMETHEUS / "local.yml", PROMETHEUS / "compose.yml"
    )


def test_every_dashboard_query_and_rule_finds_data_in_a_prometheus_that_scrapes_the_demo(tmp_path):
    wanted = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    wanted += [name for rule in RULES for name in re.findall(r"ied_\w+", rule["expr"])]
    wanted += re.findall(r"label_values\((\w+)", json.dumps(DASHBOARD["templating"]))
    port = free_port()

    def finds_data(query):
        query = re.sub(r"\$__\w+", "1m", query.replace("$line", ".*"))
        words = urllib.parse.urlencode({"query": query})
        status, body = fetch(f"http://127.0.0.1:{port}/api/v1/query?{words}")
        assert status in (200, 503), body
        found = json.loads(body)["data"]["result"] if status == 200 else []
        return found and all(each["value"][1] != "NaN" for each in found)

    with started(tmp_path / "log", *IED, "demo", "--seconds=150", "--web-port=0", "--protection"):
        page = page_in(tmp_path / "log")
        config = (PROMETHEUS / "local.yml").read_text().replace("5s", "1s")
        config = config.replace("127.0.0.1:8120", urllib.parse.urlsplit(page).netloc)
        (tmp_path / "local.yml").write_text(
            config.replace("rules.yml", str(PROMETHEUS / "rules.yml"))
        )
        options = [f"--config.file={tmp_path}/local.yml", f"--storage.tsdb.path={tmp_path}/data"]
        options.append(f"--web.listen-address=127.0.0.1:{port}")
        with started(tmp_path / "prometheus.log", program("prometheus"), *options):
            until(lambda: listens(port))
            for query in wanted:
                until(lambda query=query: finds_data(query))
        promtool("check", "metrics", input=fetch(f"{page}metrics")[1].decode())
