# Alert rules for Prometheus: name this file under `rule_files`. The first rule expects the job to be called namefwd.
groups:
  - name: namefwd
    rules:
      - alert: NamefwdUnreachable
        expr: up{job="namefwd"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes"
          description: "Look at `systemctl status namefwd` and its log."
      - alert: NamefwdRestarting
        expr: changes(namefwd_start_time_seconds[30m]) >= 3
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} keeps restarting"
          description: "Its log says why it stopped."
      - alert: NamefwdFaceDown
        expr: namefwd_face_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "Face {{ $labels.face }} of {{ $labels.instance }} is down"
          description: "`namefwd status` gives the reason."
      - alert: NamefwdFaceFlapping
        expr: changes(namefwd_face_up[15m]) >= 6
        labels: { severity: warning }
        annotations:
          summary: "Face {{ $labels.face }} of {{ $labels.instance }} keeps going down"
          description: "Look for loss on the link, or a neighbour that restarts."
      - alert: NamefwdFaceTimeouts
        expr: >-
          rate(namefwd_face_timeouts_total[5m]) > 0.1
          and rate(namefwd_face_timeouts_total[5m]) > ignoring (direction, type)
          0.2 * rate(namefwd_face_packets_total{direction="out", type="interest"}[5m])
          and namefwd_face_up == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over 20% of the Interests on face {{ $labels.face }} of {{ $labels.instance }} go unanswered"
          description: "`namefwd pit` shows their names, and `namefwd traceroute` where they end."
      - alert: NamefwdFaceSendErrors
        expr: rate(namefwd_face_send_errors_total[5m]) > 0.1 and namefwd_face_up == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Face {{ $labels.face }} of {{ $labels.instance }} cannot send some frames"
          description: "Look at the IP route, the firewall and the MTU."
      - alert: NamefwdReloadFailed
        expr: namefwd_reload_failed == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its new config, and runs an older one"
          description: "`namefwd status` gives the fault. Mend it before the next restart."
      - alert: NamefwdTableNearlyFull
        expr: namefwd_table_size > 0.9 * namefwd_table_limit
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.table }} of {{ $labels.instance }} is near its limit"
          description: "Find the face that fills it, or raise it in [limits]."
      - alert: NamefwdNoRoute
        expr: >-
          rate(namefwd_drops_total{reason="no_route"}[5m]) > 1
          and ignoring (reason) rate(namefwd_drops_total{reason="no_route"}[5m]) > ignoring (reason, direction, type)
          0.2 * rate(namefwd_packets_total{direction="in", type="interest"}[5m])
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no route for over 20% of its Interests"
          description: "`namefwd trace /` shows their names."
