# A simulated line with the whole service around it. See docs/operations.md.

x-ied: &ied
  build:
    context: .
    dockerfile: deploy/Dockerfile
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  volumes:
    - ./deploy/ied:/etc/ied:ro
    - kernels:/var/cache/ied
    - spool:/var/spool/ied # what a sender keeps until its receiver has it
  environment:
    IED_SPOOL: /var/spool/ied
  depends_on:
    mosquitto: { condition: service_healthy }
  logging: &logging
    options: { max-size: 10m, max-file: "3" }

x-checked: &checked
  interval: 10s
  timeout: 5s
  retries: 3
  start_period: 120s # the first start compiles the kernels

services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    command: [mosquitto, -c, /mosquitto/config/mosquitto.conf]
    restart: unless-stopped
    volumes: ["./deploy/mosquitto:/mosquitto/config:ro"]
    ports: ["127.0.0.1:1883:1883"]
    logging: *logging
    healthcheck:
      <<: *checked
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -t, health, -n]

  source:
    <<: *ied
    command: [simulate, B, --broker, "mqtt://mosquitto:1883", --every-s, "10"]
    healthcheck:
      <<: *checked
      test: [CMD, python, /etc/ied/healthcheck.py, "http://detector-a:9121/metrics", 'state="idle",terminal="A"} 0']

  locator:
    <<: *ied
    command: [locator, /etc/ied/line.toml, --broker, "mqtt://mosquitto:1883"]
    healthcheck:
      <<: *checked
      test: [CMD, python, /etc/ied/healthcheck.py, "http://127.0.0.1:9120/metrics", "^ied_connected.* 1"]

  detector-a:
    <<: *ied
    command: [detector, /etc/ied/line.toml, --terminal, A, --broker, "mqtt://mosquitto:1883"]
    healthcheck:
      <<: *checked
      test: [CMD, python, /etc/ied/healthcheck.py, "http://127.0.0.1:9121/metrics", "^ied_connected.* 1"]

  detector-b:
    <<: *ied
    command: [detector, /etc/ied/line.toml, --terminal, B, --broker, "mqtt://mosquitto:1883"]
    healthcheck:
      <<: *checked
      test: [CMD, python, /etc/ied/healthcheck.py, "http://127.0.0.1:9122/metrics", "^ied_connected.* 1"]

  station:
    <<: *ied
    command: [station, /etc/ied/line.toml, --broker, "mqtt://mosquitto:1883",
              --store, /var/lib/ied/events.db, --web-host, 0.0.0.0, --web-port, "8120"]
    environment:
      IED_WEB_HOSTS: station,${IED_WEB_HOSTS:-} # Prometheus calls it by the first
      IED_WEB_TOKEN: ${IED_WEB_TOKEN:-}
      IED_WEB_READ_TOKEN: ${IED_WEB_READ_TOKEN:-} # give it to deploy/prometheus/compose.yml too
    volumes:
      - ./deploy/ied:/etc/ied:ro
      - events:/var/lib/ied
    ports: ["127.0.0.1:8120:8120"]
    healthcheck:
      <<: *checked
      test: [CMD, python, /etc/ied/healthcheck.py, "http://127.0.0.1:8120/api/health", '"healthy": true']

  prometheus:
    image: prom/prometheus:v2.55.1
    command: [--config.file=/etc/prometheus/compose.yml, --storage.tsdb.path=/prometheus,
              --storage.tsdb.retention.time=90d, --storage.tsdb.retention.size=2GB]
    restart: unless-stopped
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    logging: *logging
    healthcheck:
      <<: *checked
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/ied.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    logging: *logging
    depends_on:
      prometheus: { condition: service_healthy }
    healthcheck:
      <<: *checked
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

volumes:
  events:
  kernels:
  spool:
  prometheus:
  grafana:
