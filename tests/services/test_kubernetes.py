"""The manifests: against the API's schemas, and their commands as plain processes."""

import json
from pathlib import Path

import pytest
import yaml

pytestmark = pytest.mark.services

FOLDER = Path(__file__).parents[2] / "deploy" / "kubernetes"
FILES = [
    FOLDER / name
    for name in yaml.safe_load((FOLDER / "kustomization.yaml").read_text())["resources"]
]
OBJECTS = [item for path in FILES for item in yaml.safe_load_all(path.read_text())]
TEMPLATES = [item["spec"]["template"] for item in OBJECTS if item["kind"] in ("Deployment", "Job")]


def test_the_manifests_fit_the_schemas(lab, require):
    require("kubernetes-validate")
    assert {*FILES} == {*FOLDER.glob("*.yaml")} - {FOLDER / "kustomization.yaml"}
    report = lab.start("kubernetes-validate", "--strict", *FILES).finish()
    assert report.stdout.count(" passed ") == len(OBJECTS)


def test_no_pod_is_root_and_nothing_is_exposed():
    [policy] = [item["spec"] for item in OBJECTS if item["kind"] == "NetworkPolicy"]
    assert [rule["from"] for rule in policy["ingress"]] == [
        [{"podSelector": policy["podSelector"]}]
    ]
    assert [item["spec"]["type"] for item in OBJECTS if item["kind"] == "Service"] == ["ClusterIP"]
    assert len(TEMPLATES) == 3
    for template in TEMPLATES:
        assert (
            policy["podSelector"]["matchLabels"].items() <= template["metadata"]["labels"].items()
        )
        assert template["spec"]["securityContext"]["runAsNonRoot"]
        assert not template["spec"].get("hostNetwork")


def test_the_pods_commands_run_the_shipped_sweep(lab, namespace, certificates):
    _, lab.prefix = namespace("sleep infinity")
    mounts = {"/tls": certificates(), "/config": lab.root, "/data": lab.folder}

    def mounted(text):
        for path, folder in mounts.items():
            text = text.replace(f"{path}/", f"{folder}/")
        return text.replace("bla-scheduler", "127.0.0.1")

    (lab.root / "profile.toml").write_text(mounted((FOLDER / "profile.toml").read_text()))
    (lab.root / "sweep.toml").write_text((FOLDER / "sweep.toml").read_text().replace("10000", "8"))
    pods = {template["spec"]["containers"][0]["name"]: template["spec"] for template in TEMPLATES}

    def start(name):
        [container] = pods[name]["containers"]
        return lab.start(*map(mounted, container["command"] + container["args"]))

    scheduler = start("scheduler")
    scheduler.until(lambda: "Scheduler at" in scheduler.stderr)
    start("worker")
    start("launcher").finish()
    assert json.loads(lab.bla("status", lab.store, "--json").finish().stdout)["state"] == "complete"
