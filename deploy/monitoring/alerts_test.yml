# Each case is quiet at 19m, when all is well or the fault is still short, and fires by 48m. Run scripts/check-alerts.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'feedgate_ready{job="feedgate", instance="a"}', values: 1x19 0x30}
      - {series: 'feedgate_ready{job="feedgate", instance="b"}', values: 0x50}
      - {series: 'up{job="feedgate", instance="a"}', values: 1x50}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateNoNodeReady}
      - eval_time: 48m
        alertname: FeedgateNoNodeReady
        exp_alerts:
          - exp_labels: {job: feedgate, severity: critical}
            exp_annotations: {summary: "No node of feedgate takes data."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_ready{job="feedgate", instance="a"}', values: 1x19 stale}
      - {series: 'up{job="feedgate", instance="a"}', values: 1x19 0x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateNoNodeReady}
      - eval_time: 48m
        alertname: FeedgateNoNodeReady
        exp_alerts:
          - exp_labels: {job: feedgate, severity: critical}
            exp_annotations: {summary: "No node of feedgate takes data."}
  - interval: 1m
    input_series:
      - {series: 'up{job="feedgate", instance="a"}', values: 1x18 0 0x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateDown}
      - eval_time: 48m
        alertname: FeedgateDown
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: warning}
            exp_annotations: {summary: "a does not answer."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_ready{job="feedgate", instance="a"}', values: 1x15 0x34}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateNotReady}
      - eval_time: 48m
        alertname: FeedgateNotReady
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: warning}
            exp_annotations: {summary: "a refuses data."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_receipts_total{job="feedgate", instance="a", outcome="accepted"}', values: 0+100x50}
      - {series: 'feedgate_receipts_total{job="feedgate", instance="a", outcome="failed"}', values: 0+1x19 20+10x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateRequestsFailing}
      - eval_time: 48m
        alertname: FeedgateRequestsFailing
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: warning}
            exp_annotations: {summary: "a fails over 5% of requests."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_receipts_total{job="feedgate", instance="a", outcome="accepted"}', values: 0+100x50}
      - {series: 'feedgate_receipts_total{job="feedgate", instance="a", outcome="unauthenticated"}', values: 0+10x19 200+50x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateSendersRefused}
      - eval_time: 48m
        alertname: FeedgateSendersRefused
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: warning}
            exp_annotations: {summary: "a refuses the credentials of over 25% of requests."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_slow_hash_refusals_total{job="feedgate", instance="a"}', values: 0x4 3x14 4+1x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateSlowHashQueueFull}
      - eval_time: 48m
        alertname: FeedgateSlowHashQueueFull
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: warning}
            exp_annotations: {summary: "a turns away credentials that it has not seen before."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_receive_log_dropped_lines_total{job="feedgate", instance="a"}', values: 7x44 9x5}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateReceiveLogLosingLines}
      - eval_time: 48m
        alertname: FeedgateReceiveLogLosingLines
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: warning}
            exp_annotations: {summary: "a has lost lines of its receive log."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_raft_has_leader{job="feedgate", instance="a"}', values: 1x19 0x30}
      - {series: 'feedgate_raft_has_leader{job="feedgate", instance="b"}', values: 0x50}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateNoLeader}
      - eval_time: 48m
        alertname: FeedgateNoLeader
        exp_alerts:
          - exp_labels: {job: feedgate, severity: critical}
            exp_annotations: {summary: "feedgate has no leader, so files cannot change."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_raft_voters{job="feedgate", instance="a"}', values: 3x50}
      - {series: 'feedgate_raft_voters_alive{job="feedgate", instance="a"}', values: 3x19 2x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateVoterMissing}
      - eval_time: 48m
        alertname: FeedgateVoterMissing
        exp_alerts:
          - exp_labels: {job: feedgate, severity: warning}
            exp_annotations: {summary: "feedgate is missing a voter."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_raft_state_age_seconds{job="feedgate", instance="a"}', values: 1x19 61+60x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateNodeBehind}
      - eval_time: 48m
        alertname: FeedgateNodeBehind
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: critical}
            exp_annotations: {summary: "a is behind, and may accept revoked identities."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_cluster_problems{job="feedgate", instance="a"}', values: 0x19 1x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateClusterProblem}
      - eval_time: 48m
        alertname: FeedgateClusterProblem
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: warning}
            exp_annotations: {summary: "a reports a problem with the cluster."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_messaging_ready{job="feedgate", instance="a"}', values: 1x19 0x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateMessagingUnavailable}
      - eval_time: 48m
        alertname: FeedgateMessagingUnavailable
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: warning}
            exp_annotations: {summary: "a cannot use topics."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_file_errors{job="feedgate", instance="a"}', values: 0x19 1x30}
      - {series: 'feedgate_file_conflicts{job="feedgate", instance="a"}', values: 0x50}
      - {series: 'feedgate_directory_problems{job="feedgate", instance="a"}', values: 0x50}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateFileError}
      - eval_time: 48m
        alertname: FeedgateFileError
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: warning}
            exp_annotations: {summary: "The identities directory of a is not in step."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_files_with_skipped_entries{job="feedgate", instance="a"}', values: 0x50}
      - {series: 'feedgate_credential_warnings{job="feedgate", instance="a"}', values: 0x19 1x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateEntriesNotInForce}
      - eval_time: 48m
        alertname: FeedgateEntriesNotInForce
        exp_alerts:
          - exp_labels: {job: feedgate, severity: warning}
            exp_annotations: {summary: "Some entries in the files of feedgate have no effect."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_owners_lapsing{job="feedgate", instance="a"}', values: 0x19 2x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateOwnerAboutToLapse}
      - eval_time: 48m
        alertname: FeedgateOwnerAboutToLapse
        exp_alerts:
          - exp_labels: {job: feedgate, severity: warning}
            exp_annotations: {summary: "An owner's last identity in feedgate expires within an hour."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_backlog_oldest_age_seconds{job="feedgate", instance="a", destination="stroom"}', values: 0+60x50}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateBacklogOld}
      - eval_time: 48m
        alertname: FeedgateBacklogOld
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, destination: stroom, severity: warning}
            exp_annotations: {summary: "Data for stroom has waited over 30 minutes on a."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_set_aside_items{job="feedgate", instance="a", destination="stroom"}', values: 0x19 5x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateDataSetAside}
      - eval_time: 48m
        alertname: FeedgateDataSetAside
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, destination: stroom, severity: warning}
            exp_annotations: {summary: "Data for stroom is set aside on a."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_spool_used_bytes{job="feedgate", instance="a"}', values: 70x19 90x30}
      - {series: 'feedgate_spool_room_bytes{job="feedgate", instance="a"}', values: 30x19 10x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateSpoolFilling}
      - eval_time: 48m
        alertname: FeedgateSpoolFilling
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: critical}
            exp_annotations: {summary: "The spool of a is over 80% full."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_spool_used_bytes{job="feedgate", instance="a"}', values: 0x50}
      - {series: 'feedgate_spool_room_bytes{job="feedgate", instance="a"}', values: 30x19 0x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateSpoolFilling}
      - eval_time: 48m
        alertname: FeedgateSpoolFilling
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: critical}
            exp_annotations: {summary: "The spool of a is over 80% full."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_spool_damaged{job="feedgate", instance="a"}', values: 0x19 1x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateSpoolDamaged}
      - eval_time: 48m
        alertname: FeedgateSpoolDamaged
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: critical}
            exp_annotations: {summary: "The spool of a had damage."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_one_copy_items{instance="a"}', values: 0x15 9x34}
      - {series: 'feedgate_copies_wanted{instance="a"}', values: 2x50}
      - {series: 'feedgate_one_copy_items{instance="single"}', values: 9x50}
      - {series: 'feedgate_copies_wanted{instance="single"}', values: 1x50}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateOneCopy}
      - eval_time: 48m
        alertname: FeedgateOneCopy
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "Undelivered data on a has only one copy."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_silent_backlog_items{job="feedgate", instance="a", member="c"}', values: _x15 9x34}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateDataStranded}
      - eval_time: 48m
        alertname: FeedgateDataStranded
        exp_alerts:
          - exp_labels: {job: feedgate, member: c, severity: critical}
            exp_annotations: {summary: "Data of the silent node c has not been taken over."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_takeover_held_up{instance="a"}', values: 0x15 1x34}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateTakeoverHeldUp}
      - eval_time: 48m
        alertname: FeedgateTakeoverHeldUp
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a cannot finish a takeover."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_lost_items{job="feedgate", instance="a"}', values: 0x19 9x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateDataLost}
      - eval_time: 48m
        alertname: FeedgateDataLost
        exp_alerts:
          - exp_labels: {job: feedgate, severity: critical}
            exp_annotations: {summary: "feedgate has lost data with a disk."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_receipt_problems{job="feedgate", instance="a"}', values: 0x19 1x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateReceiptProblem}
      - eval_time: 48m
        alertname: FeedgateReceiptProblem
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: warning}
            exp_annotations: {summary: "a cannot ask Stroom, has a faulty receipt rule, or cannot empty a scanned directory."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_quiet_feeds{job="feedgate", instance="a"}', values: 0x19 1x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateFeedQuiet}
      - eval_time: 48m
        alertname: FeedgateFeedQuiet
        exp_alerts:
          - exp_labels: {job: feedgate, severity: warning}
            exp_annotations: {summary: "A feed that used to send to feedgate has gone quiet."}
  - interval: 1m
    input_series:
      - {series: 'feedgate_settings_reload_failed{job="feedgate", instance="a"}', values: 0x19 1x30}
    alert_rule_test:
      - {eval_time: 19m, alertname: FeedgateReloadFailed}
      - eval_time: 48m
        alertname: FeedgateReloadFailed
        exp_alerts:
          - exp_labels: {job: feedgate, instance: a, severity: warning}
            exp_annotations: {summary: "a could not reload its settings, and may not start with them."}
