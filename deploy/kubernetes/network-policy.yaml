# Dask's ports run code for whoever reaches them, so only these pods may reach each other.
# For an s3:// store, add an egress rule for its endpoint.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: bla
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: bla-sweeps
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: bla-sweeps
      ports:
        - { port: 8786, protocol: TCP }  # scheduler
        - { port: 8790, endPort: 8791, protocol: TCP }  # worker and nanny
  egress:
    - to:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: bla-sweeps
    - to:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: kube-system
      ports:
        - { port: 53, protocol: UDP }
        - { port: 53, protocol: TCP }
