# prometheus --config.file=monitoring/prometheus.yaml, or copy these sections into your own file.
global: { scrape_interval: 15s, evaluation_interval: 15s }
rule_files: [alerts.yaml]
scrape_configs:
  # RingwayDown looks for this name.
  - job_name: ringway
    # Each replica's admin listener.
    static_configs: [{ targets: ['127.0.0.1:9901'] }]
    # With admin.token:
    # authorization: { credentials_file: /etc/prometheus/ringway-token }
