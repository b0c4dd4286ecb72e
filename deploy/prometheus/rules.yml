groups:
  - name: ied
    rules:
      - alert: IedStreamLost
        expr: ied_state{state="idle"} == 1
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.line }} {{ $labels.terminal }}: no samples are coming"
      - alert: IedGaps
        expr: increase(ied_gaps_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.line }} {{ $labels.terminal }}: the samples have gaps"
      - alert: IedClockBad
        expr: ied_clock_quality > 4
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.line }} {{ $labels.terminal }}: the clock is not within 1 µs, or 150 m"
      - alert: IedBlocksLate
        expr: histogram_quantile(0.99, sum by (le, line, terminal) (rate(ied_block_latency_seconds_bucket[1m]))) > 0.05
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.line }} {{ $labels.terminal }}: one block in a hundred takes over 50 ms"
      - alert: IedEventsLate
        expr: increase(ied_late_events_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.line }}: an event came after the latency budget"
      - alert: IedNotArmed
        expr: sum without (state) (ied_state{state!~"armed|idle"}) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.line }} {{ $labels.terminal }}: samples are coming, but the detector is not armed"
      - alert: IedOverloaded
        expr: increase(ied_shed_blocks_total[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.line }} {{ $labels.terminal }}: the detector cannot keep up, and sheds blocks"
      - alert: IedMessagesAbandoned
        expr: increase(ied_abandoned_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }}: flags, events or waveforms were let go before they were stored"
      - alert: IedProtectionBlocked
        expr: ied_protection_alarm == 1
        for: 5s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.line }} {{ $labels.terminal }}: elements of the protection are blocked ({{ $labels.cause }})"
      - alert: IedStoreFailing
        expr: ied_store_alarm == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }}: the store cannot be written, and the disk may be full"
      - alert: IedAlarm
        expr: ied_alarms > 0 or ied_station_alarms > 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }}: has an alarm, such as a wrong ACL; the page and its status name the cause"
      - alert: IedInsulatorSparking
        expr: ied_station_monitor_alarms > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.line }}: waves that are no fault keep coming from one place, which the page names"
      - alert: IedBrokerLost
        expr: ied_connected == 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }}: the broker cannot be reached"
      - alert: IedProcessDown
        expr: up{job=~"ied.*"} == 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }}: does not answer"
