# Alert rules for the metrics of `regenfs status --prometheus`. List this file under rule_files.
groups:
  - name: regenfs
    rules:
      - alert: RegenfsUnavailable
        expr: regenfs_state{state="unavailable"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} cannot give back all its data, or its mount is dead"
      - alert: RegenfsDegraded
        expr: regenfs_state{state="degraded"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} has lost redundancy"
      - alert: RegenfsNoRedundancy
        expr: regenfs_can_lose == 0 and ignoring(state) regenfs_state{state="degraded"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} loses data if one more member fails"
      - alert: RegenfsDamaged
        expr: regenfs_damaged == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} has damage that is not mended"
      - alert: RegenfsDeadMount
        expr: regenfs_dead_mounts > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} has a mount whose daemon has died"
      - alert: RegenfsTurnedReadOnly
        expr: regenfs_turned_read_only == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} takes no more writes"
      # A volume that is never mounted, such as one that only receives copies, raises nothing.
      - alert: RegenfsUnmounted
        expr: regenfs_mounted == 0 and max_over_time(regenfs_mounted[7d]) == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} is no longer mounted"
      - alert: RegenfsNearlyFull
        expr: regenfs_room_state{state="nearly_full"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} is at least 95% full"
      - alert: RegenfsFull
        expr: regenfs_room_state{state="full"} == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} is full"
      - alert: RegenfsNoRoomForSpread
        expr: regenfs_spread_fits == 0 and regenfs_pool == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} has no room to rebuild a member onto the others"
      - alert: RegenfsMemberErrors
        expr: increase(regenfs_member_errors_total[1d]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} has had {{ $labels.kind }} errors on member {{ $labels.member }} within a day"
      - alert: RegenfsMemberSlow
        expr: regenfs_member_slow == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} is held up by member {{ $labels.member }}"
      - alert: RegenfsScrubOverdue
        expr: time() - (regenfs_last_scrub_timestamp_seconds > 0) > 42 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} has had no whole scrub for six weeks"
      # A new volume has its first scrub only after `scrub_every`.
      - alert: RegenfsNeverScrubbed
        expr: regenfs_last_scrub_timestamp_seconds == 0 unless ignoring(state) regenfs_state{state="unavailable"} == 1
        for: 42d
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} has never had a whole scrub"
      - alert: RegenfsCacheFailing
        expr: regenfs_cache_failing == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} has a cache that keeps nothing new"
      - alert: RegenfsMetricsStale
        expr: time() - regenfs_status_timestamp_seconds > 900
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.config }} on {{ $labels.instance }} has had no new metrics for 15 minutes"
