# Scrapes the pods of deploy/kubernetes, from a Prometheus that may list and watch them. Put the
# components' authority, ca.crt, beside this file.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: seqforest
    scheme: https
    tls_config: {ca_file: ca.crt, server_name: seqforest}
    kubernetes_sd_configs:
      - role: pod
        namespaces: {names: [seqforest]}
        selectors: [{role: pod, label: app.kubernetes.io/name=seqforest}]
    relabel_configs:
      - {source_labels: [__meta_kubernetes_pod_container_port_name], regex: http, action: keep}
      - {source_labels: [__meta_kubernetes_pod_phase], regex: Failed|Succeeded, action: drop}
      - source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_component]
        replacement: seqforest-$1
        target_label: job
      - {source_labels: [__meta_kubernetes_pod_name], target_label: instance}
