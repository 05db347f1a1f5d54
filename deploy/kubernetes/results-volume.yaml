# Applied once, by itself. It is not in kustomization.yaml, so `kubectl delete -k` keeps the results.
# Deleting the claim, or the namespace around it, deletes them.
apiVersion: v1
kind: Namespace
metadata:
  name: bla
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
# The launcher and every worker mount this at /data, so its class must allow ReadWriteMany.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: bla-data
  namespace: bla
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 100Gi
