"""docker-compose.yml, read by docker-compose and run without Docker."""

import json
import os
import re
import shutil
import subprocess
import tempfile
from contextlib import closing
from pathlib import Path
from urllib.error import HTTPError

import pytest
import yaml

from tests.deploy.containers import Engine
from tests.running import eventually, fetch, private_network
from tests.support import ROOT, needs
from twinref.demo.page.roles import total

OURS = ("page", "sender", "relay", "receiver")
DOCKERFILE = (ROOT / "Dockerfile").read_text()
ENTRYPOINT = json.loads(re.search(r"^ENTRYPOINT (.*)", DOCKERFILE, re.MULTILINE)[1])
COMPILE_AHEAD = re.search(r"^RUN (python -c .*)", DOCKERFILE, re.MULTILINE)[1]
AS_PUBLISHED = {"Host": "127.0.0.1:8080", "Origin": "http://127.0.0.1:8080"}


def services(**variables):
    needs("docker-compose")
    command = ["docker-compose", "--file", ROOT / "docker-compose.yml", "config"]
    result = subprocess.run(command, env={"PATH": os.environ["PATH"], **variables}, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return yaml.safe_load(result.stdout)["services"]


def test_every_service_is_pinned_checked_unprivileged_and_published_on_loopback():
    defined = services()
    assert defined.keys() == {*OURS, "prometheus", "grafana"}
    images = re.findall(r"^FROM (\S+)", DOCKERFILE, re.MULTILINE)
    for service in defined.values():
        images += [service["image"]] if "build" not in service else []
        assert service["healthcheck"]["test"]
        assert int(service["user"]) > 0
        assert "depends_on" not in service
        assert all(str(port).startswith("127.0.0.1:") for port in service.get("ports", []))
        assert all(Path(volume.split(":")[0]).exists() for volume in service["volumes"])
    assert all(re.search(r":v?\d+\.\d+\.\d+", image) for image in images)
    assert f"USER {defined['page']['user']}\n" in DOCKERFILE


@pytest.fixture
def folder():
    """Unlike pytest's own, other users can reach it."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name)


def test_the_services_find_each_other_and_follow_a_restart(folder, wheel, kernels, scene_clip):
    needs("nsenter", "unshare", "prometheus", "wget")
    (folder / "media").mkdir()
    shutil.copy(scene_clip, folder / "media/my clip.y4m")
    chosen = {"SOURCE": "my clip.y4m", "FOLDER": str(folder / "media"), "SCENARIO": "satellite", "BITRATE": "200k"}
    defined = services(**{f"TWINREF_{name}": value for name, value in chosen.items()})
    user = int(defined["page"]["user"])

    def page(path, *arguments):
        return fetch(f"http://{engine.addresses['page']}:8080{path}", *arguments, headers=AS_PUBLISHED)

    def streams():
        def progress():
            metrics = page("/metrics")
            decoded = total(metrics, "twinref_receiver_frames_total", outcome="decoded")
            return decoded, total(metrics, "twinref_page_baseline_frame_psnr_db_count")

        eventually(lambda: all(map(engine.is_healthy, OURS)), "the health checks")
        before = progress()
        eventually(lambda: all(now > then + 10 for now, then in zip(progress(), before, strict=True)), "pictures")
        eventually(lambda: not page("/api/status")["waiting_for"], "the page to reach every role")

    def targets_up():
        answer = fetch(f"http://{engine.addresses['prometheus']}:9090/api/v1/targets")["data"]["activeTargets"]
        return {target["labels"]["job"] for target in answer if target["health"] == "up"}

    with private_network(), closing(Engine(folder, wheel, user, COMPILE_AHEAD)) as engine:
        # Its image has a data folder, which this machine lacks.
        data = [word.replace("=/prometheus", f"={folder}/data") for word in defined["prometheus"]["command"]]
        (folder / "data").mkdir()
        (folder / "data").chmod(0o777)
        engine.start("prometheus", defined["prometheus"] | {"command": data}, "prometheus")
        for name in OURS:  # each is up before the peers that it needs exist
            engine.start(name, defined[name], *ENTRYPOINT)
            eventually(lambda name=name: engine.is_healthy(name), f"the {name}'s health check")
            assert engine.user_of(name) == user
            assert "compiling" not in (folder / f"{name}.log").read_text()
        streams()
        status = page("/api/status")
        assert (status["channel"]["scenario"], status["coding"]["bitrate"]) == ("satellite", 200_000)
        assert status["format"]["width"] == 176
        assert "<title>twinref" in page("/")
        assert page("/api/channel", "PATCH", {"loss": "3%"})["loss"] == pytest.approx(0.03)
        with pytest.raises(HTTPError, match="401"):
            fetch(f"http://{engine.addresses['relay']}:9702/api/burst", "POST", {"length": 1})
        with pytest.raises(HTTPError, match="403"):
            fetch(f"http://{engine.addresses['page']}:8080/api/burst", "POST", {"length": 1})
        eventually(lambda: engine.is_healthy("prometheus") and targets_up() == set(OURS), "Prometheus's targets")

        for name in ("receiver", "relay"):
            assert engine.stop(name) == 0
            engine.start(name, defined[name], *ENTRYPOINT)
            streams()
        assert [engine.stop(name) for name in OURS] == [0] * len(OURS)
