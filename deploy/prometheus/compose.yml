# Scrapes the services of docker-compose.yml by name.
global:
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files: [rules.yml]

scrape_configs:
  - job_name: sender
    static_configs: [{targets: ["sender:9701"]}]
  - job_name: relay
    static_configs: [{targets: ["relay:9702"]}]
  - job_name: receiver
    static_configs: [{targets: ["receiver:9703"]}]
  - job_name: page
    metrics_path: /metrics/page # its /metrics repeats the other three
    static_configs: [{targets: ["page:8080"]}]
