apiVersion: 1
datasources:
  - name: Prometheus
    uid: fleetsim-prometheus
    type: prometheus
    access: proxy
    url: $PROMETHEUS_URL
    isDefault: true
    jsonData:
      timeInterval: 2s # the scrape interval, from which Grafana works out $__rate_interval
