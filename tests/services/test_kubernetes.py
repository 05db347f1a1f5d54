"""The manifests: against the API's schemas, and their commands as plain processes."""

import json
import shutil
from pathlib import Path

import pytest
import yaml

pytestmark = pytest.mark.services

FOLDER = Path(__file__).parents[2] / "deploy" / "kubernetes"
APPLIED = yaml.safe_load((FOLDER / "kustomization.yaml").read_text())["resources"]
FILES = [FOLDER / name for name in [*APPLIED, "results-volume.yaml"]]
OBJECTS = [item for path in FILES for item in yaml.safe_load_all(path.read_text())]
TEMPLATES = [item["spec"]["template"] for item in OBJECTS if item["kind"] in ("Deployment", "Job")]


def test_the_manifests_fit_the_schemas(lab, require):
    require("kubernetes-validate")
    assert {*FILES} == {*FOLDER.glob("*.yaml")} - {FOLDER / "kustomization.yaml"}
    report = lab.start("kubernetes-validate", "--strict", *FILES).finish()
    assert report.stdout.count(" passed ") == len(OBJECTS)


def test_the_kustomization_owns_nothing_that_holds_results(lab, certificates):
    if not shutil.which("kubectl"):
        pytest.skip("needs kubectl")
    shutil.copytree(FOLDER, lab.folder / "built", ignore=shutil.ignore_patterns("tls"))
    shutil.copytree(certificates(), lab.folder / "built" / "tls")
    built = list(yaml.safe_load_all(lab.start("kubectl", "kustomize", "built").finish().stdout))
    assert not {"Namespace", "PersistentVolumeClaim"} & {item["kind"] for item in built}
    pods = [
        item["spec"]["template"]["spec"] for item in built if "template" in item.get("spec", {})
    ]
    writers = [pod for pod in pods if any(volume["name"] == "data" for volume in pod["volumes"])]
    assert [pod["securityContext"]["supplementalGroups"] for pod in writers] == [[10001]] * 2


def test_an_eviction_is_ignored_before_its_exit_code_is_judged():
    [job] = [item["spec"] for item in OBJECTS if item["kind"] == "Job"]
    first = job["podFailurePolicy"]["rules"][0]
    assert (first["action"], first["onPodConditions"][0]["type"]) == ("Ignore", "DisruptionTarget")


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


def test_the_pods_commands_run_and_grow_the_shipped_sweep(lab, namespace, certificates):
    _, lab.prefix = namespace("sleep infinity")
    mounts = {"/tls": certificates(), "/config": lab.root, "/data": lab.folder}

    def mounted(text):
        for path, folder in mounts.items():
            text = text.replace(f"{path}/", f"{folder}/")
        return text.replace("bla-scheduler", "127.0.0.1")

    (lab.root / "profile.toml").write_text(mounted((FOLDER / "profile.toml").read_text()))
    (lab.root / "sweep.toml").write_text((FOLDER / "sweep.toml").read_text().replace("10000", "8"))
    pods = {template["spec"]["containers"][0]["name"]: template["spec"] for template in TEMPLATES}

    def start(name, kind="containers"):
        [container] = pods[name][kind]
        return lab.start(*map(mounted, container["command"] + container["args"]))

    scheduler = start("scheduler")
    scheduler.until(lambda: "Scheduler at" in scheduler.stderr)
    start("worker")
    start("launcher", "initContainers").finish()
    start("launcher").finish()
    (lab.root / "sweep.toml").write_text((FOLDER / "sweep.toml").read_text().replace("10000", "12"))
    assert "120 computed, 240 reused" in start("launcher").finish().stdout
    assert json.loads(lab.bla("status", lab.store, "--json").finish().stdout)["state"] == "complete"

    mounts["/data"] = lab.root / "absent"
    assert "may not write" in start("launcher", "initContainers").finish(2).stdout
