# Scrapes servers at fixed addresses, over TLS. Put the components' authority, ca.crt, beside this
# file. The alerts and the dashboard rely on the names of the jobs.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: seqforest-router
    scheme: https
    tls_config: &tls {ca_file: ca.crt, server_name: seqforest}
    static_configs:
      - targets: ["router-a.example:9151", "router-b.example:9151"]

  - job_name: seqforest-shard
    scheme: https
    tls_config: *tls
    static_configs:
      - targets: ["shard-0a.example:9152", "shard-0b.example:9152"]
      - targets: ["shard-1a.example:9152", "shard-1b.example:9152"]

  - job_name: seqforest-builder
    scheme: https
    tls_config: *tls
    static_configs:
      - targets: ["builder.example:9153"]
