# For `ied run` or `ied demo` on this machine. The station says where the other processes are.
# With IED_WEB_READ_TOKEN, put the token in a file read-token beside this one, and take in both
# lines that name it.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

scrape_configs:
  - job_name: ied-station
    static_configs:
      - targets: ["127.0.0.1:8120"]
    # authorization: { credentials_file: read-token }
  - job_name: ied
    http_sd_configs:
      - url: http://127.0.0.1:8120/api/targets
        refresh_interval: 5s
        # authorization: { credentials_file: read-token }
