# Runs a sweep on Kubernetes. Put the sweep in sweep.toml and your image below. Once:
#
#   docker build -f deploy/Dockerfile -t bla-sweeps:local .
#   deploy/make-certificates deploy/kubernetes/tls
#   kubectl apply -f deploy/kubernetes/results-volume.yaml
#
# Then to run, resume or grow it (a Job cannot be changed, so the old one goes first):
#
#   kubectl -n bla delete job bla-launcher --ignore-not-found --cascade=foreground
#   kubectl apply -k deploy/kubernetes
#
# "Kubernetes" in docs/clusters.md has the rest.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: bla
resources:
  - network-policy.yaml
  - scheduler.yaml
  - workers.yaml
  - launcher.yaml
images:
  - name: bla-sweeps
    newName: bla-sweeps
    newTag: local
replicas:
  - { name: bla-workers, count: 8 }
patches:
  # Most drivers ignore fsGroup on a ReadWriteMany volume. Name a group that may write to it.
  - target: { labelSelector: bla-sweeps/writes-results=true }
    patch: |-
      - { op: add, path: /spec/template/spec/securityContext/supplementalGroups, value: [10001] }
configMapGenerator:
  - name: bla-config
    files:
      - sweep.toml
      - profile.toml
secretGenerator:
  - name: bla-tls
    files:
      - tls/ca.pem
      - tls/cert.pem
      - tls/key.pem
