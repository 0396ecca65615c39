# Example alert rules for Prometheus. Name this file under rule_files.
groups:
  - name: mrvfs
    rules:
      - alert: MrvfsDiskDown
        expr: mrvfs_disk_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Disk {{ $labels.disk }} of {{ $labels.instance }} is out of service; see mrvfs replace"
      - alert: MrvfsDataLost
        expr: increase(mrvfs_read_errors_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has data that it cannot read; mrvfs scrub names the files"
      - alert: MrvfsBadBlocks
        expr: increase(mrvfs_disk_checksum_errors_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Disk {{ $labels.disk }} of {{ $labels.instance }} returns bad blocks"
      - alert: MrvfsDiskSlow
        expr: mrvfs_disk_slowdown_ratio > 1.3
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Disk {{ $labels.disk }} of {{ $labels.instance }} is slower than its calibration"
      - alert: MrvfsMissedDeadlines
        expr: increase(mrvfs_missed_deadlines_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Streams on {{ $labels.instance }} have been served late"
      - alert: MrvfsRefusing
        expr: rate(mrvfs_refusals_total[5m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps refusing viewers"
      - alert: MrvfsNearlyFull
        expr: mrvfs_free_bytes / mrvfs_size_bytes < 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has less than 5% of its space left"
