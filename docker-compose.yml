# The page is at http://127.0.0.1:8080, Grafana at :3000 and Prometheus at :9090. See docs/demo.md.

x-service: &service
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-twinref: &twinref
  <<: *service
  build: .
  user: "10001"
  working_dir: /media
  volumes: ["${TWINREF_FOLDER:-.}:/media:ro"]
  environment:
    # It guards the roles' control routes, which are reachable only inside this network.
    TWINREF_TOKEN: ${TWINREF_TOKEN:-compose-network-only}

x-timing: &timing
  interval: 10s
  timeout: 5s
  retries: 3
  start_period: 180s # leaves time to compile the kernels for another CPU

services:
  sender:
    <<: *twinref
    command: [send, "${TWINREF_SOURCE:-scene}", --loop, --bitrate, "${TWINREF_BITRATE:-512k}",
              --to, "relay:5004", --http, "0.0.0.0:9701"]
    healthcheck:
      <<: *timing
      test: [CMD, python, -Ic, "import urllib.request as web; web.urlopen('http://127.0.0.1:9701/healthz')"]

  relay:
    <<: *twinref
    command: [relay, --scenario, "${TWINREF_SCENARIO:-bursty}",
              --listen, "0.0.0.0:5004", --to, "receiver:5006", --http, "0.0.0.0:9702"]
    healthcheck:
      <<: *timing
      test: [CMD, python, -Ic, "import urllib.request as web; web.urlopen('http://127.0.0.1:9702/healthz')"]

  receiver:
    <<: *twinref
    command: [receive, --reference, "${TWINREF_SOURCE:-scene}", --listen, "0.0.0.0:5006", --http, "0.0.0.0:9703"]
    healthcheck:
      <<: *timing
      test: [CMD, python, -Ic, "import urllib.request as web; web.urlopen('http://127.0.0.1:9703/healthz')"]

  page:
    <<: *twinref
    command: [page, --sender, "sender:9701", --relay, "relay:9702", --receiver, "receiver:9703",
              --http, "0.0.0.0:8080", --open-controls]
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      <<: *timing
      test: [CMD, python, -Ic, "import urllib.request as web; web.urlopen('http://127.0.0.1:8080/healthz')"]

  prometheus:
    <<: *service
    image: prom/prometheus:v2.53.4
    user: "65534"
    command: [--config.file=/etc/prometheus/compose.yml, --storage.tsdb.path=/prometheus,
              --storage.tsdb.retention.time=2d]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro"]
    ports: ["127.0.0.1:9090:9090"]
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    <<: *service
    image: grafana/grafana:11.6.0
    user: "472"
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/twinref.json
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    healthcheck:
      <<: *timing
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
