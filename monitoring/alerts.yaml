# Prometheus alert rules for Ringway. docs/alerts.md explains each.
#
# Sums use `without`, so that `pool` and your own labels are kept wherever they exist.
# increase() misses what a counter had reached by its first scrape. So a rule that must see every
# increase also takes a series that is new and already above zero.
groups:
  - name: ringway-sessions
    rules:
      - alert: RingwaySessionsLost
        expr: |
          (ringway_sessions_moved_total > 0
            unless last_over_time(ringway_sessions_moved_total[1d] offset 10m))
          or increase(ringway_sessions_moved_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: 'Sessions have left their server{{ with $labels.pool }} in pool {{ . }}{{ end }} ({{ $labels.cause }})'
          description: >-
            If your app keeps logins in memory, those users are logged out. The events in the status
            of {{ $labels.instance }} say which server it was.

      - alert: RingwayHoldsOverflowing
        expr: |
          (ringway_holds_overflow_total > 0
            unless last_over_time(ringway_holds_overflow_total[1d] offset 10m))
          or increase(ringway_holds_overflow_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: 'The table of holds is full{{ with $labels.pool }} in pool {{ . }}{{ end }}, and keys were {{ $labels.result }}'
          description: >-
            A key with no hold follows the hash, and can lose its session. Raise hold.maxKeys or
            lower hold.idle, and look for a flood of made-up keys.

      - alert: RingwayHoldsNearCapacity
        expr: sum without (upstream) (ringway_holds) / ringway_holds_capacity > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: 'The table of holds is {{ $value | humanizePercentage }} full{{ with $labels.pool }} in pool {{ . }}{{ end }}'
          description: >-
            Raise hold.maxKeys, or lower hold.idle.

      - alert: RingwayHoldStoreDown
        expr: ringway_hold_store_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot store holds{{ with $labels.pool }} in pool {{ . }}{{ end }}'
          description: >-
            Redis is out of reach or full, or the state folder cannot be written. Requests are
            served, but new sessions may not be known to other replicas or after a restart. "ringway
            status" gives the cause.

      - alert: RingwayStateNotSaved
        expr: |
          ringway_warnings{type="state-lost"} > 0
          unless ignoring (type) ringway_hold_store_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} cannot write its state folder{{ with $labels.pool }} in pool {{ . }}{{ end }}'
          description: >-
            A restart would forget what has changed since, such as a drain. "ringway status" gives
            the folder and the cause.

      - alert: RingwayKeyLooksWrong
        expr: ringway_warnings{type=~"key-.+"} > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The key looks wrong{{ with $labels.pool }} in pool {{ . }}{{ end }} ({{ $labels.type }})'
          description: >-
            Sessions are probably not sticky, or one server gets most of them. "ringway status" on
            {{ $labels.instance }} says what to change.

      - alert: RingwayMostlyKeyless
        expr: |
          sum without (upstream) (rate(ringway_keyless_requests_total[10m]))
            / (sum without (upstream, status_class) (rate(ringway_requests_total[10m])) > 1) > 0.9
          and ringway_upstreams_eligible > 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value | humanizePercentage }} of requests have no key{{ with $labels.pool }} in pool {{ . }}{{ end }}'
          description: >-
            Those requests are not sticky. Check that "key" names what clients send. If most of your
            visitors are anonymous, remove this rule.

  - name: ringway-traffic
    rules:
      - alert: RingwayNoUpstream
        expr: ringway_upstreams_eligible == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'No upstream is up and active{{ with $labels.pool }} in pool {{ . }}{{ end }}'
          description: >-
            Requests are failing, or soon will. "ringway status" on {{ $labels.instance }} says why
            each is out.

      - alert: RingwayUpstreamDown
        expr: |
          ringway_upstream_up == 0
          and ignoring (mode) ringway_upstream_mode{mode="active"} == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.upstream }} is down{{ with $labels.pool }} in pool {{ . }}{{ end }}'
          description: >-
            Its keys go to the other upstreams, unless failover is off. "ringway status" on {{
            $labels.instance }} says why.

      - alert: RingwayUpstreamFlapping
        expr: increase(ringway_ejections_total[15m]) > 3
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.upstream }} keeps going down{{ with $labels.pool }} in pool {{ . }}{{ end }}'
          description: >-
            Its keys move each time. Look for crashes or overload there, or a health.timeout that is
            too short.

      - alert: RingwayManyErrors
        expr: |
          sum without (upstream, status_class) (rate(ringway_requests_total{status_class="5xx"}[5m]))
            / sum without (upstream, status_class) (rate(ringway_requests_total[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $value | humanizePercentage }} of answers are 5xx{{ with $labels.pool }} in pool {{ . }}{{ end }}'
          description: >-
            The log of {{ $labels.instance }} gives the cause of each 502, 503 and 504 of its own.
            The rest come from your app.

      - alert: RingwayShedding
        expr: |
          (ringway_shed_requests_total > 0
            unless last_over_time(ringway_shed_requests_total[1d] offset 10m))
          or increase(ringway_shed_requests_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: 'Requests got 503 because {{ $labels.upstream }} had no room{{ with $labels.pool }} in pool {{ . }}{{ end }}'
          description: >-
            It is slow or hung, or its maxRequests is too low.

      - alert: RingwayLookupFailing
        expr: ringway_lookups_failing > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'A DNS lookup of upstreams is failing{{ with $labels.pool }} in pool {{ . }}{{ end }}'
          description: >-
            New servers will not be found. "ringway status" on {{ $labels.instance }} names the
            entry.

  - name: ringway-process
    rules:
      - alert: RingwayDown
        expr: up{job="ringway"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} does not answer Prometheus'
          description: >-
            The proxy has stopped, its admin listener is out of reach, or the token is wrong. No
            other alert can fire for it.

      - alert: RingwayReloadFailed
        expr: ringway_last_reload_successful == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} could not reload its config'
          description: >-
            The last good config is still serving, but a restart may fail. "ringway check" shows the
            mistake.

      - alert: RingwayTurningClientsAway
        expr: |
          (ringway_refused_connections_total > 0
            unless last_over_time(ringway_refused_connections_total[1d] offset 10m))
          or increase(ringway_refused_connections_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} has reached limits.connections'
          description: >-
            New connections were closed on arrival. Raise the limit, or add a replica.

      - alert: RingwayOutOfResources
        expr: |
          (ringway_shortages_total > 0
            unless last_over_time(ringway_shortages_total[1d] offset 10m))
          or increase(ringway_shortages_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} ran out of file descriptors, ports or memory'
          description: >-
            Its log says which. For descriptors, raise ulimit -n, or LimitNOFILE under systemd.

      - alert: RingwayCertificateNotRenewed
        expr: ringway_warnings{type="certificate-expiring"} > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: 'A certificate of {{ $labels.instance }} should have been renewed by now'
          description: >-
            "ringway status" names the file. Save the new one over it.

      - alert: RingwayCertificateExpiring
        expr: (ringway_certificate_expiry_timestamp_seconds > 0) - time() < 86400
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.file }} expires within a day, or has expired'
          description: >-
            Clients refuse an expired certificate. Save the new one over it.

      - alert: RingwayWarning
        expr: ringway_warnings{type!~"key-.+|state-lost|store-lost|store-full|holds-full|certificate-expiring"} > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} warns of {{ $labels.type }}{{ with $labels.pool }} in pool {{ . }}{{ end }}'
          description: >-
            "ringway status" says what it means, and what to do.
