# Unit tests of the rules, for `promtool test rules`. In each, "bad" must alert and "good" must not.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 2s

tests:
  - name: quality low
    interval: 2s
    input_series:
      - {series: 'twinref_receiver_frame_psnr_db_sum{instance="bad"}', values: 0+1500x60}
      - {series: 'twinref_receiver_frame_psnr_db_count{instance="bad"}', values: 0+60x60}
      - {series: 'twinref_receiver_frame_psnr_db_sum{instance="good"}', values: 0+1740x60}
      - {series: 'twinref_receiver_frame_psnr_db_count{instance="good"}', values: 0+60x60}
    alert_rule_test:
      - {alertname: TwinrefQualityLow, eval_time: 50s, exp_alerts: []}
      - alertname: TwinrefQualityLow
        eval_time: 90s
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: Mean PSNR at bad is 25.0 dB.}

  - name: stream stalled for a while, beside a short outage
    interval: 2s
    input_series:
      - {series: 'twinref_receiver_packets_total{instance="bad",outcome="received"}', values: 0+60x10 600x20 660+60x20}
      - {series: 'twinref_receiver_packets_total{instance="good",outcome="received"}', values: 0+60x18 1080x6 1140+60x30}
    alert_rule_test:
      - alertname: TwinrefStreamStalled
        eval_time: 50s
        exp_alerts:
          - exp_labels: {instance: bad, outcome: received, severity: critical}
            exp_annotations: {summary: No packet reaches bad.}
      - {alertname: TwinrefStreamStalled, eval_time: 80s, exp_alerts: []}

  - name: packets without pictures, beside a good stream and no stream
    interval: 2s
    input_series:
      - {series: 'twinref_receiver_packets_total{instance="bad",outcome="unplayable"}', values: 0+60x40}
      - {series: 'twinref_receiver_frames_total{instance="bad",outcome="decoded"}', values: 0x40}
      - {series: 'twinref_receiver_packets_total{instance="good",outcome="received"}', values: 0+60x40}
      - {series: 'twinref_receiver_frames_total{instance="good",outcome="decoded"}', values: 0+60x40}
      - {series: 'twinref_receiver_packets_total{instance="idle",outcome="received"}', values: 0x40}
      - {series: 'twinref_receiver_frames_total{instance="idle",outcome="decoded"}', values: 0x40}
    alert_rule_test:
      - alertname: TwinrefNoPictures
        eval_time: 60s
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "Packets reach bad, but no whole picture comes of them."}

  - name: late frames
    interval: 2s
    input_series:
      - {series: 'twinref_receiver_late_frames_total{instance="bad"}', values: 0+3x60}
      - {series: 'twinref_receiver_frames_total{instance="bad",outcome="decoded"}', values: 0+50x60}
      - {series: 'twinref_receiver_frames_total{instance="bad",outcome="concealed"}', values: 0+10x60}
      - {series: 'twinref_receiver_late_frames_total{instance="good"}', values: 0+0.5x60}
      - {series: 'twinref_receiver_frames_total{instance="good",outcome="decoded"}', values: 0+60x60}
    alert_rule_test:
      - alertname: TwinrefLateFrames
        eval_time: 100s
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: 5% of the frames at bad are late.}

  - name: role down
    interval: 2s
    input_series:
      - {series: 'up{job="relay",instance="bad"}', values: 1x5 0x30}
      - {series: 'up{job="sender",instance="good"}', values: 1x25 0x10}
    alert_rule_test:
      - alertname: TwinrefRoleDown
        eval_time: 60s
        exp_alerts:
          - exp_labels: {instance: bad, job: relay, severity: critical}
            exp_annotations: {summary: The relay at bad does not answer.}

  - name: recorded figures
    interval: 2s
    input_series:
      - {series: 'twinref_receiver_packets_total{outcome="received"}', values: 0+45x30}
      - {series: 'twinref_receiver_packets_total{outcome="lost"}', values: 0+15x30}
      - {series: 'twinref_receiver_packets_total{outcome="duplicate"}', values: 0+20x30}
      - {series: twinref_page_baseline_frame_psnr_db_sum, values: 0+1920x30}
      - {series: twinref_page_baseline_frame_psnr_db_count, values: 0+60x30}
    promql_expr_test:
      - expr: sum(instance:twinref_receiver_lost_packets:ratio_rate30s)
        eval_time: 60s
        exp_samples: [{value: 0.25}]
      - expr: sum(instance:twinref_page_baseline_frame_psnr_db:mean30s)
        eval_time: 60s
        exp_samples: [{value: 32}]
