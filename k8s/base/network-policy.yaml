apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: fleetsim-master
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: fleetsim
      app.kubernetes.io/component: master
  policyTypes: [Ingress]
  ingress:
    # Whoever joins as a worker is sent the profile, credentials included.
    - ports: [{port: workers}]
      from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: fleetsim
              app.kubernetes.io/component: worker
    # Locust's web UI has no login.
    - ports: [{port: web}]
      from:
        - podSelector: {}
    # Prometheus may be in any namespace, and /api/ needs its token.
    - ports: [{port: http}]
