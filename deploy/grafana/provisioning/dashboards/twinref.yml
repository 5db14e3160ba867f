apiVersion: 1
providers:
  - name: twinref
    type: file
    options: {path: /etc/grafana/dashboards}
