# `kubectl cp` needs a running container, and the master's has ended. Apply this after the run.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - pod.yaml
