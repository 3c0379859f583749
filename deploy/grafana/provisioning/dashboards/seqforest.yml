apiVersion: 1
providers:
  - name: seqforest
    type: file
    options: {path: /etc/grafana/dashboards}
