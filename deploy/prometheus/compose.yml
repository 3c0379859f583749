# Scrapes the services of compose.yaml.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: seqforest-router
    static_configs:
      - targets: ["router:9151"]

  - job_name: seqforest-shard
    dns_sd_configs:
      - {names: [shard-0, shard-1], type: A, port: 9152}

  - job_name: seqforest-builder
    static_configs:
      - targets: ["builder:9153"]
