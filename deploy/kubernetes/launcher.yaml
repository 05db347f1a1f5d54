apiVersion: batch/v1
kind: Job
metadata:
  name: bla-launcher
spec:
  # Each new pod resumes the sweep. Exit code 2 is not a passing fault, but bad input.
  backoffLimit: 10
  podReplacementPolicy: Failed
  podFailurePolicy:
    rules:
      - action: FailJob
        onExitCodes: { operator: In, values: [2] }
  template:
    metadata:
      labels:
        app.kubernetes.io/name: bla-sweeps
        app.kubernetes.io/component: launcher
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
      restartPolicy: Never
      containers:
        - name: launcher
          image: bla-sweeps
          command: [bla, run]
          args:
            - /config/sweep.toml
            - --cluster=/config/profile.toml
            - --out=/data/sweep.zarr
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
            - { name: config, mountPath: /config, readOnly: true }
      volumes:
        - { name: tmp, emptyDir: {} }
        - { name: tls, secret: { secretName: bla-tls, defaultMode: 288 } }  # 0440
        - { name: data, persistentVolumeClaim: { claimName: bla-data } }
        - { name: config, configMap: { name: bla-config } }
