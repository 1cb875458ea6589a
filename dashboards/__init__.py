"""Grafana dashboards as code. `python -m dashboards` writes the committed files."""
