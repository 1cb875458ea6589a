apiVersion: 1
providers:
  - name: fleetsim
    type: file
    options:
      path: /etc/grafana/dashboards
