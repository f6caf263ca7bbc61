# Prometheus alert rules for feedgate. docs/monitoring.md says what to do about each.
# FeedgateDown and FeedgateNoNodeReady expect the scrape job to be called feedgate, with one job for each cluster.
groups:
  - name: feedgate-receiving
    rules:
      - alert: FeedgateNoNodeReady
        expr: (max by (job) (feedgate_ready) or max by (job) (up{job="feedgate"}) * 0) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "No node of {{ $labels.job }} takes data."}
      - alert: FeedgateDown
        expr: up{job="feedgate"} == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} does not answer."}
      - alert: FeedgateNotReady
        expr: feedgate_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} refuses data."}
      - alert: FeedgateRequestsFailing
        expr: |
          sum without (outcome) (rate(feedgate_receipts_total{outcome=~"failed|unavailable"}[5m]))
            / sum without (outcome) (rate(feedgate_receipts_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} fails over 5% of requests."}
      - alert: FeedgateSendersRefused
        expr: |
          sum without (outcome) (rate(feedgate_receipts_total{outcome=~"unauthenticated|forbidden"}[5m]))
            / sum without (outcome) (rate(feedgate_receipts_total[5m])) > 0.25
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} refuses the credentials of over 25% of requests."}
      - alert: FeedgateSlowHashQueueFull
        expr: rate(feedgate_slow_hash_refusals_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} turns away credentials that it has not seen before."}
      - alert: FeedgateReceiptProblem
        expr: feedgate_receipt_problems > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot ask Stroom, has a faulty receipt rule, or cannot empty a scanned directory."}
      - alert: FeedgateReceiveLogLosingLines
        expr: increase(feedgate_receive_log_dropped_lines_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has lost lines of its receive log."}

  - name: feedgate-cluster
    rules:
      - alert: FeedgateNoLeader
        expr: max by (job) (feedgate_raft_has_leader) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.job }} has no leader, so files cannot change."}
      - alert: FeedgateVoterMissing
        expr: min by (job) (feedgate_raft_voters - feedgate_raft_voters_alive) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.job }} is missing a voter."}
      - alert: FeedgateNodeBehind
        expr: feedgate_raft_state_age_seconds > 60
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} is behind, and may accept revoked identities."}
      - alert: FeedgateClusterProblem
        expr: feedgate_cluster_problems > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} reports a problem with the cluster."}
      - alert: FeedgateMessagingUnavailable
        expr: feedgate_messaging_ready == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot use topics."}

  - name: feedgate-identities
    rules:
      - alert: FeedgateFileError
        expr: feedgate_file_errors + feedgate_file_conflicts + feedgate_directory_problems > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The identities directory of {{ $labels.instance }} is not in step."}
      - alert: FeedgateEntriesNotInForce
        expr: max by (job) (feedgate_files_with_skipped_entries + feedgate_credential_warnings) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Some entries in the files of {{ $labels.job }} have no effect."}
      - alert: FeedgateOwnerAboutToLapse
        expr: max by (job) (feedgate_owners_lapsing) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "An owner's last identity in {{ $labels.job }} expires within an hour."}

  - name: feedgate-delivery
    rules:
      - alert: FeedgateBacklogOld
        expr: feedgate_backlog_oldest_age_seconds > 1800 unless feedgate_destination_paused == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Data for {{ $labels.destination }} has waited over 30 minutes on {{ $labels.instance }}."}
      - alert: FeedgateDataSetAside
        expr: feedgate_set_aside_items > 0
        labels: {severity: warning}
        annotations: {summary: "Data for {{ $labels.destination }} is set aside on {{ $labels.instance }}."}
      - alert: FeedgateSpoolFilling
        expr: |
          feedgate_spool_used_bytes / (feedgate_spool_used_bytes + feedgate_spool_room_bytes) > 0.8
            or feedgate_spool_room_bytes == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "The spool of {{ $labels.instance }} is over 80% full."}
      - alert: FeedgateSpoolDamaged
        expr: feedgate_spool_damaged > 0
        labels: {severity: critical}
        annotations: {summary: "The spool of {{ $labels.instance }} had damage."}
      - alert: FeedgateOneCopy
        expr: feedgate_one_copy_items > 0 and feedgate_copies_wanted > 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Undelivered data on {{ $labels.instance }} has only one copy."}
      - alert: FeedgateDataStranded
        expr: min by (job, member) (feedgate_silent_backlog_items) > 0
        for: 10m
        labels: {severity: critical}
        annotations: {summary: "Data of the silent node {{ $labels.member }} has not been taken over."}
      - alert: FeedgateTakeoverHeldUp
        expr: feedgate_takeover_held_up > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot finish a takeover."}
      - alert: FeedgateDataLost
        expr: max by (job) (feedgate_lost_items) > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.job }} has lost data with a disk."}
      - alert: FeedgateFeedQuiet
        expr: max by (job) (feedgate_quiet_feeds) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "A feed that used to send to {{ $labels.job }} has gone quiet."}
      - alert: FeedgateReloadFailed
        expr: feedgate_settings_reload_failed > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} could not reload its settings, and may not start with them."}
