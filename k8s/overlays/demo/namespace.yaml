apiVersion: v1
kind: Namespace
metadata:
  name: fleetsim-demo
  labels:
    pod-security.kubernetes.io/enforce: restricted
