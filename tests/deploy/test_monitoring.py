"""The files of deploy/, unchanged, in a real Prometheus that scrapes a real demo."""

import json
import math
import re
import subprocess
from urllib.parse import urlencode

import pytest
import yaml
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from tests.running import Demo, eventually, fetch, private_network
from tests.support import ROOT, needs
from twinref.core.receiver.metrics import ReceiverMetrics

DEPLOY = ROOT / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/twinref.json").read_text())
JOBS = ("sender", "relay", "receiver", "page")
PROMETHEUS = "127.0.0.1:9090"


def promtool(*arguments, text=None):
    needs("promtool")
    result = subprocess.run(["promtool", *arguments], input=text, text=True, capture_output=True)
    assert result.returncode == 0, result.stdout + result.stderr


def query(expression):
    answer = fetch(f"http://{PROMETHEUS}/api/v1/query?{urlencode({'query': expression})}")
    return [series for series in answer["data"]["result"] if math.isfinite(float(series["value"][1]))]


@pytest.fixture(scope="module")
def demo(kernels, tmp_path_factory):
    """It has a network of its own, so that it can take the port that demo.yml names."""
    needs("prometheus")
    folder = tmp_path_factory.mktemp("monitoring")
    command = [
        "prometheus",
        f"--config.file={DEPLOY}/prometheus/demo.yml",
        f"--storage.tsdb.path={folder}/data",
        f"--web.listen-address={PROMETHEUS}",
    ]
    with private_network(), subprocess.Popen(command, stderr=subprocess.DEVNULL) as prometheus:
        try:
            with Demo(
                folder, "scene:qcif", "--loss", "10%", "--feedback", "--latency", "150ms", http="127.0.0.1:8080"
            ) as demo:
                eventually(lambda: demo.metric("twinref_receiver_psnr_db"), "a scored picture")
                yield demo
        finally:
            prometheus.kill()


@pytest.mark.parametrize("name", ["demo.yml", "compose.yml"])
def test_promtool_accepts_the_configuration(name):
    promtool("check", "config", DEPLOY / "prometheus" / name)


def test_the_rules_pass_their_unit_tests():
    promtool("test", "rules", ROOT / "tests/deploy/rules_test.yml")


def test_grafana_is_provisioned_with_the_data_source_that_the_panels_name():
    (source,) = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/prometheus.yml").read_text())["datasources"]
    assert {panel["datasource"]["uid"] for panel in DASHBOARD["panels"]} == {source["uid"]}


@pytest.mark.parametrize("path", ["metrics", *(f"metrics/{job}" for job in JOBS)])
def test_promtool_accepts_the_metrics(demo, path):
    promtool("check", "metrics", text=fetch(f"{demo.url}/{path}"))


def test_the_docs_list_every_metric_with_its_type_and_labels(demo):
    rows = re.findall(r"^\| `(twinref_\w+)` \| (\w+) \|([^|]*)\|", (ROOT / "docs/metrics.md").read_text(), re.MULTILINE)
    documented = {name: (kind, set(re.findall(r"`(\w+)`", labels))) for name, kind, labels in rows}
    camera = ReceiverMetrics()  # only a stream without a reference has an estimate
    camera.expose(camera.estimated_psnr)
    text = generate_latest(camera.registry).decode() + fetch(f"{demo.url}/metrics")
    families = {
        family.name + "_total" * (family.type == "counter"): family
        for family in text_string_to_metric_families(text)
        if family.name.startswith("twinref_") and not family.name.endswith("_created")
    }
    assert {name: kind for name, (kind, _) in documented.items()} == {name: f.type for name, f in families.items()}
    for name, family in families.items():
        for sample in family.samples:
            assert sample.labels.keys() - {"le"} == documented[name][1], name


def test_every_target_is_up(demo):
    eventually(lambda: {series["metric"]["job"] for series in query("up == 1")} == set(JOBS), "all targets")


def test_every_query_of_the_dashboard_gives_data(demo):
    expressions = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    assert expressions
    for expression in expressions:
        eventually(lambda expression=expression: query(expression), expression)


def test_every_alert_watches_series_that_exist(demo):
    (group,) = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    watched = [re.sub(r" (<|>|==) [\d.]+$", "", rule["expr"]) for rule in group["rules"] if "alert" in rule]
    assert watched
    for expression in watched:
        eventually(lambda expression=expression: query(expression), expression)
