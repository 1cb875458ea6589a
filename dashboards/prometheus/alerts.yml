groups:
  - name: fleetsim-csms
    rules:
      - alert: FleetsimErrorFinding
        # The run's total, not a rate: one finding is enough to fail the default thresholds.
        expr: sum by (job, instance, kind) (fleetsim_findings_total{severity="error"}) > 0
        labels:
          severity: critical
        annotations:
          summary: "The CSMS drew the finding {{ $labels.kind }}. report.html will have examples."
      - alert: FleetsimCallsFailing
        expr: |
          sum by (job, instance) (rate(fleetsim_calls_failed_total[2m]))
            / sum by (job, instance) (rate(fleetsim_calls_sent_total[2m])) > 0.01
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The CSMS fails {{ $value | humanizePercentage }} of CALLs."
      - alert: FleetsimLatencyHigh
        # 2.5 s is the edge of a bucket, so interpolation cannot decide the outcome.
        expr: |
          histogram_quantile(0.99,
            sum by (job, instance, le) (rate(fleetsim_call_latency_seconds_bucket[1m]))) > 2.5
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: More than 1% of the CSMS's replies take over 2.5 s.
      - alert: FleetsimStationsNotOnline
        # Stations that wait for their turn in the ramp count on neither side.
        expr: |
          sum by (job, instance) (fleetsim_stations{state="online"})
            / sum by (job, instance) (fleetsim_stations{state!="waiting"}) < 0.95
          unless on (job, instance) fleetsim_faults_active > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of stations are online, with no fault in force."
      - alert: FleetsimQueuesNotDraining
        # A backlog is old by design, so age alone is no alarm: the queues must also fail to shrink.
        expr: |
          max by (job, instance) (fleetsim_queue_oldest_age_seconds) > 60
          and sum by (job, instance) (delta(fleetsim_queued_messages[1m])) >= 0
          unless on (job, instance) fleetsim_faults_active > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Offline queues are not shrinking, with no fault in force.
  - name: fleetsim-generator
    rules:
      - alert: FleetsimShardLost
        expr: fleetsim_shard_up == 0
        labels:
          severity: critical
        annotations:
          summary: "Shard {{ $labels.shard }} is lost, so the run will be inconclusive."
      - alert: FleetsimGeneratorOverloaded
        expr: fleetsim_loop_lag_seconds > 0.25
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "Shard {{ $labels.shard }} is falling behind. Add workers or processes, or use --link fast."
