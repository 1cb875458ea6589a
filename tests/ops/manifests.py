"""Rendering k8s/, and finding things in the result."""

from functools import cache

import yaml

from tests.ops.programs import ROOT, output_of

K8S = ROOT / "k8s"
TARGETS = ["base", "results", *(f"overlays/{p.name}" for p in sorted(K8S.glob("overlays/*")))]


@cache
def render(target):
    return list(yaml.safe_load_all(output_of("kubectl", "kustomize", K8S / target)))


def of_kind(objects, *kinds):
    return [one for one in objects if one["kind"] in kinds]


def find(objects, kind, name):
    return next((one for one in of_kind(objects, kind) if one["metadata"]["name"] == name), None)


def workloads(objects):
    return of_kind(objects, "Job", "Deployment", "Pod")


def template(workload):
    return workload["spec"].get("template", workload)


def containers(workload):
    spec = template(workload)["spec"]
    return [*spec.get("initContainers", []), *spec["containers"]]


def selected(objects, selector):
    """The workloads whose pods have all these labels."""
    return [
        one
        for one in workloads(objects)
        if selector.items() <= template(one)["metadata"].get("labels", {}).items()
    ]


def port_number(workload, name):
    ports = [port for container in containers(workload) for port in container.get("ports", [])]
    (number,) = (port["containerPort"] for port in ports if port["name"] == name)
    return number
