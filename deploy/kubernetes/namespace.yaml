apiVersion: v1
kind: Namespace
metadata:
  name: bla
  labels:
    pod-security.kubernetes.io/enforce: restricted
