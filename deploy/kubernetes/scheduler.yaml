apiVersion: v1
kind: Service
metadata:
  name: bla-scheduler
spec:
  type: ClusterIP
  selector:
    app.kubernetes.io/name: bla-sweeps
    app.kubernetes.io/component: scheduler
  ports:
    - { name: dask, port: 8786 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: bla-scheduler
spec:
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels:
      app.kubernetes.io/name: bla-sweeps
      app.kubernetes.io/component: scheduler
  template:
    metadata:
      labels:
        app.kubernetes.io/name: bla-sweeps
        app.kubernetes.io/component: scheduler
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
        - name: scheduler
          image: bla-sweeps
          command: [dask, scheduler]
          args:
            - --port=8786
            - --protocol=tls
            - --tls-ca-file=/tls/ca.pem
            - --tls-cert=/tls/cert.pem
            - --tls-key=/tls/key.pem
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
          startupProbe:
            tcpSocket: { port: 8786 }
            periodSeconds: 2
            failureThreshold: 60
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
      volumes:
        - { name: tmp, emptyDir: {} }
        - { name: tls, secret: { secretName: bla-tls, defaultMode: 288 } }  # 0440
