apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: fleetsim
spec:
  selector:
    matchLabels: # the master alone: its metrics are merged over the workers
      app.kubernetes.io/name: fleetsim
      app.kubernetes.io/component: master
  podMetricsEndpoints:
    - port: http
      path: /metrics
      interval: 5s
