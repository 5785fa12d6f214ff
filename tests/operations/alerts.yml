# `promtool test rules` runs this. In each pair of series, that of the router `bad` must fire and the other must not.
rule_files: [../../packaging/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - { series: 'up{instance="bad", job="namefwd"}', values: 1 0x30 }
      - { series: 'up{instance="good", job="namefwd"}', values: 1x30 }
      - { series: 'up{instance="good", job="other"}', values: 0x30 }
      - { series: 'namefwd_start_time_seconds{instance="bad"}', values: 1x5 2x5 3x5 4x15 }
      - { series: 'namefwd_start_time_seconds{instance="good"}', values: 1x5 2x25 }
      - { series: 'namefwd_face_up{instance="bad", face="dead"}', values: 1 0x30 }
      - { series: 'namefwd_face_up{instance="bad", face="flaps"}', values: 1x10 0 1 0 1 0 1x15 }
      - { series: 'namefwd_face_up{instance="bad", face="lossy"}', values: 1x30 }
      - { series: 'namefwd_face_up{instance="good", face="a"}', values: 1x10 0 1x20 }
      - { series: 'namefwd_face_timeouts_total{instance="bad", face="dead"}', values: 0+6000x30 }
      - { series: 'namefwd_face_send_errors_total{instance="bad", face="dead"}', values: 0+600x30 }
      - { series: 'namefwd_face_packets_total{instance="bad", face="dead", direction="out", type="interest"}', values: 0+6000x30 }
      - { series: 'namefwd_face_timeouts_total{instance="bad", face="lossy"}', values: 0+3000x30 }
      - { series: 'namefwd_face_send_errors_total{instance="bad", face="lossy"}', values: 0+600x30 }
      - { series: 'namefwd_face_packets_total{instance="bad", face="lossy", direction="out", type="interest"}', values: 0+6000x30 }
      - { series: 'namefwd_face_timeouts_total{instance="good", face="a"}', values: 0+300x30 }
      - { series: 'namefwd_face_send_errors_total{instance="good", face="a"}', values: 5x30 }
      - { series: 'namefwd_face_packets_total{instance="good", face="a", direction="out", type="interest"}', values: 0+6000x30 }
      - { series: 'namefwd_reload_failed{instance="bad"}', values: 0 1x30 }
      - { series: 'namefwd_reload_failed{instance="good"}', values: 1x5 0x25 }
      - { series: 'namefwd_table_size{instance="bad", table="pit_entries"}', values: 95x30 }
      - { series: 'namefwd_table_limit{instance="bad", table="pit_entries"}', values: 100x30 }
      - { series: 'namefwd_drops_total{instance="bad", reason="no_route"}', values: 0+3000x30 }
      - { series: 'namefwd_packets_total{instance="bad", direction="in", type="interest"}', values: 0+6000x30 }
      - { series: 'namefwd_table_size{instance="good", table="pit_entries"}', values: 80x30 }
      - { series: 'namefwd_table_limit{instance="good", table="pit_entries"}', values: 100x30 }
      - { series: 'namefwd_drops_total{instance="good", reason="no_route"}', values: 0+300x30 }
      - { series: 'namefwd_packets_total{instance="good", direction="in", type="interest"}', values: 0+6000x30 }
    promql_expr_test:
      - expr: count by (alertname, instance, face) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="NamefwdUnreachable", instance="bad"}', value: 1 }
          - { labels: '{alertname="NamefwdRestarting", instance="bad"}', value: 1 }
          - { labels: '{alertname="NamefwdFaceDown", instance="bad", face="dead"}', value: 1 }
          - { labels: '{alertname="NamefwdFaceFlapping", instance="bad", face="flaps"}', value: 1 }
          - { labels: '{alertname="NamefwdFaceTimeouts", instance="bad", face="lossy"}', value: 1 }
          - { labels: '{alertname="NamefwdFaceSendErrors", instance="bad", face="lossy"}', value: 1 }
          - { labels: '{alertname="NamefwdReloadFailed", instance="bad"}', value: 1 }
          - { labels: '{alertname="NamefwdTableNearlyFull", instance="bad"}', value: 1 }
          - { labels: '{alertname="NamefwdNoRoute", instance="bad"}', value: 1 }
    alert_rule_test:
      - alertname: NamefwdFaceDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { instance: bad, face: dead, severity: critical }
            exp_annotations:
              summary: Face dead of bad is down
              description: "`namefwd status` gives the reason."
