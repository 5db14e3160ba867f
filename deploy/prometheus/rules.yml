groups:
  - name: twinref
    rules:
      - record: instance:twinref_receiver_frame_psnr_db:mean30s
        expr: rate(twinref_receiver_frame_psnr_db_sum[30s]) / rate(twinref_receiver_frame_psnr_db_count[30s])

      - record: instance:twinref_page_baseline_frame_psnr_db:mean30s
        expr: >-
          rate(twinref_page_baseline_frame_psnr_db_sum[30s]) / rate(twinref_page_baseline_frame_psnr_db_count[30s])

      - record: instance:twinref_receiver_lost_packets:ratio_rate30s
        expr: >-
          sum without (outcome) (rate(twinref_receiver_packets_total{outcome="lost"}[30s]))
          / sum without (outcome) (rate(twinref_receiver_packets_total{outcome=~"received|lost"}[30s]))

      - record: instance:twinref_receiver_late_frames:ratio_rate30s
        expr: >-
          rate(twinref_receiver_late_frames_total[30s])
          / sum without (outcome) (rate(twinref_receiver_frames_total[30s]))

      - alert: TwinrefQualityLow
        expr: instance:twinref_receiver_frame_psnr_db:mean30s < 28
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'Mean PSNR at {{ $labels.instance }} is {{ $value | printf "%.1f" }} dB.'

      # A receiver goes on showing pictures through an outage, so it is the packets that tell.
      - alert: TwinrefStreamStalled
        expr: rate(twinref_receiver_packets_total{outcome="received"}[10s]) == 0
        for: 10s
        labels: {severity: critical}
        annotations:
          summary: No packet reaches {{ $labels.instance }}.

      # Mean PSNR has no value without pictures, so its alert cannot fire then.
      - alert: TwinrefNoPictures
        expr: >-
          sum without (outcome) (rate(twinref_receiver_frames_total{outcome=~"decoded|repaired"}[10s]))
          / sum without (outcome) (rate(twinref_receiver_packets_total{outcome!="lost"}[10s]))
          == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: Packets reach {{ $labels.instance }}, but no whole picture comes of them.

      - alert: TwinrefLateFrames
        expr: instance:twinref_receiver_late_frames:ratio_rate30s > 0.01
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the frames at {{ $labels.instance }} are late."

      - alert: TwinrefRoleDown
        expr: up{job=~"sender|relay|receiver|page"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: The {{ $labels.job }} at {{ $labels.instance }} does not answer.
