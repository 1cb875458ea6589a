# List this under `transformers` in an overlay that patches the workers' `parallelism`.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - transformer.yaml
