# A cluster on phage lambda, to try out: docker compose --file deploy/compose.yaml up --build
# It has no TLS and no tokens, so its ports are published on loopback only.
name: seqforest

x-container: &container
  image: seqforest:0.1.0
  # The service `index` builds it.
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-server: &server
  <<: *container
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    index: {condition: service_completed_successfully}
  volumes: ["data:/var/lib/seqforest:ro"]
  environment:
    SEQFOREST_INDEX: /var/lib/seqforest/lambda.idx
    SEQFOREST_INSECURE: "true"
    SEQFOREST_DRAIN: "25"

services:
  index:
    <<: *container
    build: {context: .., dockerfile: deploy/Dockerfile}
    entrypoint: [sh, -c]
    command:
      - test -e lambda.idx/manifest.json || seqforest build /examples/lambda.fa -o lambda.idx --shards 2
    volumes: ["data:/var/lib/seqforest", "../examples:/examples:ro"]

  shard-0:
    <<: *server
    command: shard-server --shard 0 --listen 0.0.0.0:50052 --metrics 0.0.0.0:9152
    deploy: {replicas: 2}

  shard-1:
    <<: *server
    command: shard-server --shard 1 --listen 0.0.0.0:50052 --metrics 0.0.0.0:9152
    deploy: {replicas: 2}

  builder:
    <<: *server
    command: >-
      builder --listen 0.0.0.0:50053 --metrics 0.0.0.0:9153 --memory 1G
      --state /var/lib/seqforest/jobs --output-root /var/lib/seqforest/indexes
    volumes: ["data:/var/lib/seqforest"]

  router:
    <<: *server
    command: >-
      router --listen 0.0.0.0:50051 --metrics 0.0.0.0:9151 --page
      --shard shard-0:50052 shard-1:50052 --builder builder:50053
    ports: ["127.0.0.1:50051:50051", "127.0.0.1:9151:9151"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request; urllib.request.urlopen("http://127.0.0.1:9151/readyz")
      interval: 5s
      start_period: 60s

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    volumes:
      - ./prometheus/compose.yml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/seqforest.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]

volumes:
  data:
  prometheus:
