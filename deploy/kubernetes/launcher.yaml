apiVersion: batch/v1
kind: Job
metadata:
  name: bla-launcher
  labels:
    bla-sweeps/writes-results: "true"
spec:
  # Each new pod resumes the sweep.
  backoffLimit: 10
  podReplacementPolicy: Failed
  podFailurePolicy:
    rules:
      # An eviction or a preemption does not count against the limit.
      - action: Ignore
        onPodConditions:
          - { type: DisruptionTarget, status: "True" }
      # Exit code 2 means bad input, which another try does not mend.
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
      initContainers:
        - name: check-volume
          image: bla-sweeps
          command: [sh, -c]
          args:
            - |
              test -w /data/ && exit
              echo "User $(id -u) may not write to the volume: $(ls -dn /data/)"
              echo "Put its group in supplementalGroups in kustomization.yaml, or have it chowned."
              exit 2
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          resources:
            requests: { cpu: 100m, memory: 64Mi }
            limits: { memory: 64Mi }
          volumeMounts:
            - { name: data, mountPath: /data }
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
