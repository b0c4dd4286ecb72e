global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

scrape_configs:
  - job_name: ied
    static_configs:
      - targets: ["locator:9120", "detector-a:9121", "detector-b:9122", "station:8120"]
    # With IED_WEB_READ_TOKEN, put the token in this file, beside this one:
    # authorization: { credentials_file: read-token }
