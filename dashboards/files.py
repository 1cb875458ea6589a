"""Every committed file that is generated, with its content."""

import json
from pathlib import Path
from textwrap import indent

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from dashboards.boards import fleet, storms

_HERE = Path(__file__).resolve().parent
ROOT = _HERE.parent

# Kustomize cannot put a file's content under `spec`, so the operator's copy is written here.
_RULE_HEAD = """\
# Written by `python -m dashboards` from dashboards/prometheus/alerts.yml. Edit that file.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: fleetsim
spec:
"""


def generated_files() -> dict[Path, str]:
    files = {}
    for board in (fleet(), storms()):
        data = json.loads(json.dumps(board, cls=JSONEncoder))
        for control in (*data["links"], *data["annotations"]["list"]):
            del control["placement"]  # the SDK always tucks these away in a menu
        text = json.dumps(data, indent=2, sort_keys=True)
        files[_HERE / "grafana" / "dashboards" / f"{board.uid}.json"] = text + "\n"
    alerts = (_HERE / "prometheus" / "alerts.yml").read_text(encoding="utf-8")
    rules = ROOT / "k8s" / "overlays" / "prometheus-operator" / "rules.yaml"
    files[rules] = _RULE_HEAD + indent(alerts, "  ")
    return files
