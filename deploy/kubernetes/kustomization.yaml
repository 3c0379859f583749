# docs/deploying.md says what to set here, and which Secrets to make first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: seqforest

resources:
  - services.yaml
  - router.yaml
  - builder.yaml
  # One folder for each shard of the index.
  - shard-0
  - shard-1

images:
  - {name: seqforest, newName: seqforest, newTag: 0.1.0}

configMapGenerator:
  - name: seqforest
    literals:
      - SEQFOREST_INDEX=s3://indexes/genomes
      - SEQFOREST_LOG_FORMAT=json
      - SEQFOREST_DRAIN=25
      - SEQFOREST_TLS_CERT=/etc/seqforest/tls/tls.crt
      - SEQFOREST_TLS_KEY=/etc/seqforest/tls/tls.key
      - SEQFOREST_TLS_CA=/etc/seqforest/tls/ca.crt

labels:
  - pairs: {app.kubernetes.io/name: seqforest}
    includeSelectors: true

patches:
  - path: pod.yaml
    target: {kind: Deployment|StatefulSet}
