# See "Kubernetes" in docs/clusters.md. Put your sweep in sweep.toml and your image below.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: bla
resources:
  - namespace.yaml
  - storage.yaml
  - network-policy.yaml
  - scheduler.yaml
  - workers.yaml
  - launcher.yaml
images:
  - name: bla-sweeps
    newName: bla-sweeps
    newTag: local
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
