# One core per pod. kustomization.yaml sets the number of pods.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: bla-workers
  labels:
    bla-sweeps/writes-results: "true"
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: bla-sweeps
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels:
        app.kubernetes.io/name: bla-sweeps
        app.kubernetes.io/component: worker
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: worker
          image: bla-sweeps
          command: [dask, worker]
          args:
            - tls://bla-scheduler:8786
            - --nworkers=1
            - --nthreads=1
            - --worker-port=8790
            - --nanny-port=8791
            - --protocol=tls
            - --tls-ca-file=/tls/ca.pem
            - --tls-cert=/tls/cert.pem
            - --tls-key=/tls/key.pem
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: "1", memory: 2Gi }
            limits: { memory: 2Gi }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
            - { name: tls, mountPath: /tls, readOnly: true }
            - { name: data, mountPath: /data }
      volumes:
        - { name: tmp, emptyDir: {} }
        - { name: tls, secret: { secretName: bla-tls, defaultMode: 288 } }  # 0440
        - { name: data, persistentVolumeClaim: { claimName: bla-data } }
