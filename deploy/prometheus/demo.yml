# Scrapes a `twinref demo` on this machine, through the page's port.
global:
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files: [rules.yml]

scrape_configs:
  - job_name: sender
    metrics_path: /metrics/sender
    static_configs: &demo [{targets: ["127.0.0.1:8080"]}]
  - job_name: relay
    metrics_path: /metrics/relay
    static_configs: *demo
  - job_name: receiver
    metrics_path: /metrics/receiver
    static_configs: *demo
  - job_name: page
    metrics_path: /metrics/page
    static_configs: *demo
