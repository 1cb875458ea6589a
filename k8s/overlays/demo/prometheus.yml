global:
  scrape_interval: 2s # a storm can be over in seconds
  evaluation_interval: 10s
rule_files:
  - /etc/prometheus/rules/alerts.yml
scrape_configs:
  - job_name: fleetsim # the master alone: its metrics are merged over the workers
    static_configs:
      - targets: ["fleetsim-master:9464"]
