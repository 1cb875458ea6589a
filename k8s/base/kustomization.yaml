# One run: a Locust master and its workers. It needs the Secret `fleetsim-credentials`.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
labels:
  - pairs:
      app.kubernetes.io/name: fleetsim
    includeTemplates: true
resources:
  - master.yaml
  - workers.yaml
  - network-policy.yaml
configMapGenerator:
  - name: fleetsim-profile
    files: [profile.toml]
transformers:
  - ../worker-count
