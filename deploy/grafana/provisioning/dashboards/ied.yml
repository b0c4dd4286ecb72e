apiVersion: 1
providers:
  - name: ied
    type: file
    options: { path: /etc/grafana/dashboards }
