# The launcher and every worker mount this at /data, so its class must allow ReadWriteMany.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: bla-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 100Gi
