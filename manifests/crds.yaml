# Made from vini's types by `vini kube crds`. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: experiments.vini.testbed
spec:
  group: vini.testbed
  names:
    categories:
    - vini
    kind: Experiment
    plural: experiments
    singular: experiment
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.mode
      name: Mode
      type: string
    - jsonPath: .status.phase
      name: Phase
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.nodes
      name: Nodes
      type: integer
    - jsonPath: .status.result
      name: Result
      type: string
    - jsonPath: .status.held
      name: Held
      type: string
    - jsonPath: .status.fidelity
      name: Fidelity
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.slice
      name: Slice
      priority: 1
      type: string
    - jsonPath: .status.message
      name: Message
      priority: 1
      type: string
    name: v1
    schema:
      openAPIV3Schema:
        description: A network experiment that vini runs.
        properties:
          spec:
            description: The experiment in its long form, as `vini kube manifest` writes it.
            properties:
              addressing:
                description: The pools. Each is a prefix, `auto` or `none`.
                properties:
                  ipv4:
                    type: string
                  ipv6:
                    type: string
                type: object
              base:
                description: Another experiment of this namespace, whose nodes are this one's hosts.
                pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                type: string
              capture:
                description: Packets that are kept as pcapng.
                items:
                  properties:
                    during:
                      pattern: >-
                        ^(([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))?\.\.([0.]+|[0-9.]+
                        ?(ns|us|µs|μs|ms|s|min|h))?)$
                      type: string
                    filter:
                      description: For tcpdump.
                      type: string
                    limit:
                      pattern: ^([0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                      type: string
                    link:
                      description: A link, one direction or a LAN.
                      type: string
                    snaplen:
                      pattern: ^([0-9]+|[0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                      x-kubernetes-int-or-string: true
                  required:
                  - link
                  type: object
                type: array
              defaults:
                description: For the nodes and links that do not have these keys.
                properties:
                  link:
                    properties:
                      aqm:
                        description: What drops or marks packets in the queue.
                        enum:
                        - droptail
                        - red
                        - codel
                        - fq_codel
                        - pie
                        type: string
                      area:
                        description: Its OSPF area.
                        x-kubernetes-int-or-string: true
                      corrupt:
                        description: The chance that a bit is flipped.
                        pattern: ^([0.]+|[0-9.]+ ?%)$
                        type: string
                      delay:
                        description: One way. `auto` takes it from the ends' locations.
                        pattern: ^(auto|[0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                        type: string
                      duplicate:
                        description: The chance that a packet arrives twice.
                        pattern: ^([0.]+|[0-9.]+ ?%)$
                        type: string
                      ecn:
                        description: Whether the `aqm` marks packets, and does not drop them.
                        type: boolean
                      jitter:
                        description: How far the delay strays to either side.
                        pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                        type: string
                      loss:
                        description: "`average` alone for independent losses. For bursts, with `burst`, or else `p` and `r`."
                        minProperties: 1
                        properties:
                          average:
                            description: The share of packets that are lost.
                            pattern: ^([0.]+|[0-9.]+ ?%)$
                            type: string
                          bad:
                            description: The loss in the bad state.
                            pattern: ^([0.]+|[0-9.]+ ?%)$
                            type: string
                          burst:
                            description: The mean length of a burst, in packets.
                            format: double
                            type: number
                          good:
                            description: The loss in the good state.
                            pattern: ^([0.]+|[0-9.]+ ?%)$
                            type: string
                          p:
                            description: The chance of going from the good state to the bad.
                            pattern: ^([0.]+|[0-9.]+ ?%)$
                            type: string
                          r:
                            description: The chance of going back.
                            pattern: ^([0.]+|[0-9.]+ ?%)$
                            type: string
                        type: object
                      mtu:
                        maximum: 65521.0
                        minimum: 68.0
                        type: integer
                      queue:
                        description: Packets, or a size.
                        pattern: ^([0-9]+( ?packets)?|[0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                        x-kubernetes-int-or-string: true
                      rate:
                        description: Of Ethernet frames, as in 10Mbit.
                        pattern: ^(none|[0-9.]+ ?[kKmMgGtT]?(bits?|bits?/s|bps|b/s))$
                        type: string
                      reorder:
                        description: The chance that a packet is held back.
                        properties:
                          by:
                            pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                            type: string
                          share:
                            pattern: ^([0.]+|[0-9.]+ ?%)$
                            type: string
                        required:
                        - share
                        type: object
                      reverse:
                        description: From the second end to the first.
                        properties:
                          aqm:
                            description: What drops or marks packets in the queue.
                            enum:
                            - droptail
                            - red
                            - codel
                            - fq_codel
                            - pie
                            type: string
                          corrupt:
                            description: The chance that a bit is flipped.
                            pattern: ^([0.]+|[0-9.]+ ?%)$
                            type: string
                          delay:
                            description: One way. `auto` takes it from the ends' locations.
                            pattern: ^(auto|[0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                            type: string
                          duplicate:
                            description: The chance that a packet arrives twice.
                            pattern: ^([0.]+|[0-9.]+ ?%)$
                            type: string
                          ecn:
                            description: Whether the `aqm` marks packets, and does not drop them.
                            type: boolean
                          jitter:
                            description: How far the delay strays to either side.
                            pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                            type: string
                          loss:
                            description: "`average` alone for independent losses. For bursts, with `burst`, or else `p` and `r`."
                            minProperties: 1
                            properties:
                              average:
                                description: The share of packets that are lost.
                                pattern: ^([0.]+|[0-9.]+ ?%)$
                                type: string
                              bad:
                                description: The loss in the bad state.
                                pattern: ^([0.]+|[0-9.]+ ?%)$
                                type: string
                              burst:
                                description: The mean length of a burst, in packets.
                                format: double
                                type: number
                              good:
                                description: The loss in the good state.
                                pattern: ^([0.]+|[0-9.]+ ?%)$
                                type: string
                              p:
                                description: The chance of going from the good state to the bad.
                                pattern: ^([0.]+|[0-9.]+ ?%)$
                                type: string
                              r:
                                description: The chance of going back.
                                pattern: ^([0.]+|[0-9.]+ ?%)$
                                type: string
                            type: object
                          queue:
                            description: Packets, or a size.
                            pattern: ^([0-9]+( ?packets)?|[0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                            x-kubernetes-int-or-string: true
                          rate:
                            description: Of Ethernet frames, as in 10Mbit.
                            pattern: ^(none|[0-9.]+ ?[kKmMgGtT]?(bits?|bits?/s|bps|b/s))$
                            type: string
                          reorder:
                            description: The chance that a packet is held back.
                            properties:
                              by:
                                pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                                type: string
                              share:
                                pattern: ^([0.]+|[0-9.]+ ?%)$
                                type: string
                            required:
                            - share
                            type: object
                          trace:
                            description: A Mahimahi file in place of `rate`, or `none`.
                            type: string
                          weight:
                            description: The routing cost. 1 by default.
                            minimum: 1.0
                            type: integer
                        type: object
                      trace:
                        description: A Mahimahi file in place of `rate`, or `none`.
                        type: string
                      weight:
                        description: The routing cost. 1 by default.
                        minimum: 1.0
                        type: integer
                    type: object
                  node:
                    properties:
                      announce:
                        description: Prefixes that it brings into routing.
                        items:
                          type: string
                        type: array
                      asn:
                        description: Its autonomous system, under BGP.
                        minimum: 0.0
                        type: integer
                      click:
                        description: A file with its own forwarding graph.
                        type: string
                      files:
                        description: Files and folders that it gets a copy of.
                        items:
                          properties:
                            path:
                              description: In the node.
                              type: string
                            source:
                              description: A file or a folder among the `inputs`.
                              type: string
                          required:
                          - path
                          - source
                          type: object
                        type: array
                      forwarding:
                        description: Who forwards its transit packets.
                        enum:
                        - auto
                        - engine
                        - kernel
                        type: string
                      kind:
                        description: A host carries no transit, and runs no routing daemon.
                        enum:
                        - router
                        - host
                        type: string
                      location:
                        description: Latitude and longitude.
                        items:
                          format: double
                          type: number
                        maxItems: 2
                        minItems: 2
                        type: array
                      place:
                        description: The hosts that it may run on.
                        properties:
                          host:
                            description: The `status.host` of a TestbedHost.
                            pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                            type: string
                          labels:
                            additionalProperties:
                              type: string
                            description: Those of the agent, and of its Node.
                            type: object
                        type: object
                      ready:
                        description: A command that must succeed before time zero.
                        type: string
                      reflector:
                        description: Whether it is a route reflector, under BGP.
                        type: boolean
                      routing:
                        description: By default, static routes.
                        properties:
                          bfd:
                            properties:
                              enabled:
                                description: True by default.
                                type: boolean
                              interval:
                                pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                                type: string
                              multiplier:
                                maximum: 255.0
                                minimum: 0.0
                                type: integer
                            type: object
                            x-kubernetes-validations:
                            - message: BFD that is not enabled has no timers
                              rule: "!has(self.enabled) || self.enabled || !has(self.interval) && !has(self.multiplier)"
                          config:
                            description: Files that are joined, in place of that.
                            items:
                              type: string
                            type: array
                          daemon:
                            description: By default BIRD, or FRR for IS-IS.
                            enum:
                            - bird
                            - frr
                            type: string
                          dead:
                            description: How long a neighbour may be silent.
                            pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                            type: string
                          extra:
                            description: Lines that are added to the generated configuration.
                            items:
                              type: string
                            type: array
                          hello:
                            description: How often a router speaks.
                            pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                            type: string
                          igp:
                            description: The interior protocol, under BGP.
                            properties:
                              dead:
                                pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                                type: string
                              hello:
                                pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                                type: string
                              protocol:
                                enum:
                                - ospf
                                - isis
                                - rip
                                - babel
                                - bgp
                                - static
                                - none
                                type: string
                            type: object
                          multipath:
                            description: Under BGP.
                            type: boolean
                          protocol:
                            enum:
                            - ospf
                            - isis
                            - rip
                            - babel
                            - bgp
                            - static
                            - none
                            type: string
                          strict:
                            description: If false, lines of `config` that FRR rejects are only a warning.
                            type: boolean
                        type: object
                      run:
                        description: Commands that are kept running.
                        items:
                          type: string
                        type: array
                      setup:
                        description: Commands that run once, before routing starts.
                        items:
                          type: string
                        type: array
                      sysctl:
                        description: Settings of its own kernel.
                        items:
                          properties:
                            name:
                              type: string
                            value:
                              x-kubernetes-int-or-string: true
                          required:
                          - name
                          - value
                          type: object
                        type: array
                    type: object
                type: object
              duration:
                description: When a run ends. By default, 5 s past the last timed entry.
                pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                type: string
              egress:
                description: The ways out, by NAT.
                items:
                  properties:
                    allow:
                      description: Prefixes.
                      items:
                        type: string
                      type: array
                    deny:
                      items:
                        type: string
                      type: array
                    node:
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                  required:
                  - node
                  type: object
                type: array
              engine:
                description: A program with forwarding elements of your own.
                type: string
              expect:
                description: What must hold for the result to be `passed`.
                items:
                  properties:
                    after:
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    at:
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    converged:
                      description: With `after`, the time of an event.
                      pattern: >-
                        ^(([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))?\.\.([0.]+|[0-9.]+
                        ?(ns|us|µs|μs|ms|s|min|h))?)$
                      type: string
                    delay:
                      pattern: >-
                        ^(([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))?\.\.([0.]+|[0-9.]+
                        ?(ns|us|µs|μs|ms|s|min|h))?)$
                      type: string
                    during:
                      pattern: >-
                        ^(([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))?\.\.([0.]+|[0-9.]+
                        ?(ns|us|µs|μs|ms|s|min|h))?)$
                      type: string
                    family:
                      enum:
                      - ipv4
                      - ipv6
                      type: string
                    jitter:
                      pattern: >-
                        ^(([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))?\.\.([0.]+|[0-9.]+
                        ?(ns|us|µs|μs|ms|s|min|h))?)$
                      type: string
                    loss:
                      pattern: ^([0.]+|[0-9.]+ ?%|([0.]+|[0-9.]+ ?%)?\.\.([0.]+|[0-9.]+ ?%)?)$
                      type: string
                    metric:
                      description: Of a path through an overlay.
                      enum:
                      - latency
                      - loss
                      - throughput
                      type: string
                    node:
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                    overlay:
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                    path:
                      description: With `at`.
                      items:
                        pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62}(\.[a-zA-Z][-_a-zA-Z0-9]{0,62})?)$
                        type: string
                      type: array
                    policy:
                      description: Of a path through an overlay.
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                    reachable:
                      description: Two nodes, or `all`. With `at`.
                      items:
                        pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                        type: string
                      type: array
                    rtt:
                      pattern: >-
                        ^(([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))?\.\.([0.]+|[0-9.]+
                        ?(ns|us|µs|μs|ms|s|min|h))?)$
                      type: string
                    succeeds:
                      description: A command, with `at` and `node`.
                      type: string
                    throughput:
                      pattern: >-
                        ^(([0.]+|[0-9.]+ ?[kKmMgGtT]?(bits?|bits?/s|bps|b/s))?\.\.([0.]+|[0-9.]+
                        ?[kKmMgGtT]?(bits?|bits?/s|bps|b/s))?)$
                      type: string
                    traffic:
                      description: A flow, with `during` and ranges such as 9ms..11ms.
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                    tunnels:
                      description: All that an overlay has, each as a~b. With `at` and `overlay`.
                      items:
                        type: string
                      type: array
                    unreachable:
                      items:
                        pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                        type: string
                      type: array
                  type: object
                type: array
              ingress:
                description: The ways in, by VPN.
                items:
                  properties:
                    node:
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                    port:
                      maximum: 65535.0
                      minimum: 0.0
                      type: integer
                    subnet:
                      description: For its users.
                      type: string
                    type:
                      enum:
                      - wireguard
                      - openvpn
                      type: string
                  required:
                  - node
                  type: object
                type: array
              inputs:
                description: Every file that another key names.
                properties:
                  carried:
                    description: Those that are in this resource.
                    items:
                      description: A file, with either `text` or `base64`.
                      properties:
                        base64:
                          format: byte
                          type: string
                        executable:
                          type: boolean
                        source:
                          description: As the experiment names it. For one in a folder, with its path there.
                          type: string
                        text:
                          type: string
                      required:
                      - source
                      type: object
                    type: array
                  upload:
                    description: The SHA-256 of those that `vini kube manifest` has uploaded to the operator.
                    pattern: ^[0-9a-f]{64}$
                    type: string
                type: object
              lans:
                description: Each joins any number of nodes.
                items:
                  properties:
                    addresses:
                      description: For each end or member, one for each family.
                      items:
                        items:
                          type: string
                        type: array
                      type: array
                    aqm:
                      description: What drops or marks packets in the queue.
                      enum:
                      - droptail
                      - red
                      - codel
                      - fq_codel
                      - pie
                      type: string
                    area:
                      description: Its OSPF area.
                      x-kubernetes-int-or-string: true
                    corrupt:
                      description: The chance that a bit is flipped.
                      pattern: ^([0.]+|[0-9.]+ ?%)$
                      type: string
                    delay:
                      description: One way. `auto` takes it from the ends' locations.
                      pattern: ^(auto|[0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    duplicate:
                      description: The chance that a packet arrives twice.
                      pattern: ^([0.]+|[0-9.]+ ?%)$
                      type: string
                    ecn:
                      description: Whether the `aqm` marks packets, and does not drop them.
                      type: boolean
                    jitter:
                      description: How far the delay strays to either side.
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    loss:
                      description: "`average` alone for independent losses. For bursts, with `burst`, or else `p` and `r`."
                      minProperties: 1
                      properties:
                        average:
                          description: The share of packets that are lost.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        bad:
                          description: The loss in the bad state.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        burst:
                          description: The mean length of a burst, in packets.
                          format: double
                          type: number
                        good:
                          description: The loss in the good state.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        p:
                          description: The chance of going from the good state to the bad.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        r:
                          description: The chance of going back.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                      type: object
                    members:
                      description: Each is a node, or NODE:INTERFACE.
                      items:
                        type: string
                      minItems: 2
                      type: array
                    mtu:
                      maximum: 65521.0
                      minimum: 68.0
                      type: integer
                    name:
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                    queue:
                      description: Packets, or a size.
                      pattern: ^([0-9]+( ?packets)?|[0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                      x-kubernetes-int-or-string: true
                    rate:
                      description: Of Ethernet frames, as in 10Mbit.
                      pattern: ^(none|[0-9.]+ ?[kKmMgGtT]?(bits?|bits?/s|bps|b/s))$
                      type: string
                    relation:
                      description: What each end is, under BGP.
                      items:
                        enum:
                        - customer
                        - peer
                        - provider
                        type: string
                      maxItems: 2
                      minItems: 1
                      type: array
                    reorder:
                      description: The chance that a packet is held back.
                      properties:
                        by:
                          pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                          type: string
                        share:
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                      required:
                      - share
                      type: object
                    reverse:
                      description: From the second end to the first.
                      properties:
                        aqm:
                          description: What drops or marks packets in the queue.
                          enum:
                          - droptail
                          - red
                          - codel
                          - fq_codel
                          - pie
                          type: string
                        corrupt:
                          description: The chance that a bit is flipped.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        delay:
                          description: One way. `auto` takes it from the ends' locations.
                          pattern: ^(auto|[0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                          type: string
                        duplicate:
                          description: The chance that a packet arrives twice.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        ecn:
                          description: Whether the `aqm` marks packets, and does not drop them.
                          type: boolean
                        jitter:
                          description: How far the delay strays to either side.
                          pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                          type: string
                        loss:
                          description: "`average` alone for independent losses. For bursts, with `burst`, or else `p` and `r`."
                          minProperties: 1
                          properties:
                            average:
                              description: The share of packets that are lost.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                            bad:
                              description: The loss in the bad state.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                            burst:
                              description: The mean length of a burst, in packets.
                              format: double
                              type: number
                            good:
                              description: The loss in the good state.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                            p:
                              description: The chance of going from the good state to the bad.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                            r:
                              description: The chance of going back.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                          type: object
                        queue:
                          description: Packets, or a size.
                          pattern: ^([0-9]+( ?packets)?|[0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                          x-kubernetes-int-or-string: true
                        rate:
                          description: Of Ethernet frames, as in 10Mbit.
                          pattern: ^(none|[0-9.]+ ?[kKmMgGtT]?(bits?|bits?/s|bps|b/s))$
                          type: string
                        reorder:
                          description: The chance that a packet is held back.
                          properties:
                            by:
                              pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                              type: string
                            share:
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                          required:
                          - share
                          type: object
                        trace:
                          description: A Mahimahi file in place of `rate`, or `none`.
                          type: string
                        weight:
                          description: The routing cost. 1 by default.
                          minimum: 1.0
                          type: integer
                      type: object
                    subnet:
                      description: One for each family, or `none`.
                      items:
                        type: string
                      type: array
                    trace:
                      description: A Mahimahi file in place of `rate`, or `none`.
                      type: string
                    weight:
                      description: The routing cost. 1 by default.
                      minimum: 1.0
                      type: integer
                  required:
                  - members
                  - name
                  type: object
                type: array
              links:
                description: Each joins two nodes.
                items:
                  properties:
                    addresses:
                      description: For each end or member, one for each family.
                      items:
                        items:
                          type: string
                        type: array
                      type: array
                    aqm:
                      description: What drops or marks packets in the queue.
                      enum:
                      - droptail
                      - red
                      - codel
                      - fq_codel
                      - pie
                      type: string
                    area:
                      description: Its OSPF area.
                      x-kubernetes-int-or-string: true
                    corrupt:
                      description: The chance that a bit is flipped.
                      pattern: ^([0.]+|[0-9.]+ ?%)$
                      type: string
                    delay:
                      description: One way. `auto` takes it from the ends' locations.
                      pattern: ^(auto|[0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    duplicate:
                      description: The chance that a packet arrives twice.
                      pattern: ^([0.]+|[0-9.]+ ?%)$
                      type: string
                    ecn:
                      description: Whether the `aqm` marks packets, and does not drop them.
                      type: boolean
                    ends:
                      description: Each is a node, or NODE:INTERFACE.
                      items:
                        type: string
                      maxItems: 2
                      minItems: 2
                      type: array
                    jitter:
                      description: How far the delay strays to either side.
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    loss:
                      description: "`average` alone for independent losses. For bursts, with `burst`, or else `p` and `r`."
                      minProperties: 1
                      properties:
                        average:
                          description: The share of packets that are lost.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        bad:
                          description: The loss in the bad state.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        burst:
                          description: The mean length of a burst, in packets.
                          format: double
                          type: number
                        good:
                          description: The loss in the good state.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        p:
                          description: The chance of going from the good state to the bad.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        r:
                          description: The chance of going back.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                      type: object
                    mtu:
                      maximum: 65521.0
                      minimum: 68.0
                      type: integer
                    name:
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                    queue:
                      description: Packets, or a size.
                      pattern: ^([0-9]+( ?packets)?|[0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                      x-kubernetes-int-or-string: true
                    rate:
                      description: Of Ethernet frames, as in 10Mbit.
                      pattern: ^(none|[0-9.]+ ?[kKmMgGtT]?(bits?|bits?/s|bps|b/s))$
                      type: string
                    relation:
                      description: What each end is, under BGP.
                      items:
                        enum:
                        - customer
                        - peer
                        - provider
                        type: string
                      maxItems: 2
                      minItems: 1
                      type: array
                    reorder:
                      description: The chance that a packet is held back.
                      properties:
                        by:
                          pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                          type: string
                        share:
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                      required:
                      - share
                      type: object
                    reverse:
                      description: From the second end to the first.
                      properties:
                        aqm:
                          description: What drops or marks packets in the queue.
                          enum:
                          - droptail
                          - red
                          - codel
                          - fq_codel
                          - pie
                          type: string
                        corrupt:
                          description: The chance that a bit is flipped.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        delay:
                          description: One way. `auto` takes it from the ends' locations.
                          pattern: ^(auto|[0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                          type: string
                        duplicate:
                          description: The chance that a packet arrives twice.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        ecn:
                          description: Whether the `aqm` marks packets, and does not drop them.
                          type: boolean
                        jitter:
                          description: How far the delay strays to either side.
                          pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                          type: string
                        loss:
                          description: "`average` alone for independent losses. For bursts, with `burst`, or else `p` and `r`."
                          minProperties: 1
                          properties:
                            average:
                              description: The share of packets that are lost.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                            bad:
                              description: The loss in the bad state.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                            burst:
                              description: The mean length of a burst, in packets.
                              format: double
                              type: number
                            good:
                              description: The loss in the good state.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                            p:
                              description: The chance of going from the good state to the bad.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                            r:
                              description: The chance of going back.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                          type: object
                        queue:
                          description: Packets, or a size.
                          pattern: ^([0-9]+( ?packets)?|[0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                          x-kubernetes-int-or-string: true
                        rate:
                          description: Of Ethernet frames, as in 10Mbit.
                          pattern: ^(none|[0-9.]+ ?[kKmMgGtT]?(bits?|bits?/s|bps|b/s))$
                          type: string
                        reorder:
                          description: The chance that a packet is held back.
                          properties:
                            by:
                              pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                              type: string
                            share:
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                          required:
                          - share
                          type: object
                        trace:
                          description: A Mahimahi file in place of `rate`, or `none`.
                          type: string
                        weight:
                          description: The routing cost. 1 by default.
                          minimum: 1.0
                          type: integer
                      type: object
                    subnet:
                      description: One for each family, or `none`.
                      items:
                        type: string
                      type: array
                    trace:
                      description: A Mahimahi file in place of `rate`, or `none`.
                      type: string
                    weight:
                      description: The routing cost. 1 by default.
                      minimum: 1.0
                      type: integer
                  required:
                  - ends
                  type: object
                type: array
              mode:
                description: "`run` ends after `duration`, and is judged. `up` stays, and follows edits."
                enum:
                - up
                - run
                type: string
              multicast:
                description: Whether routers forward IPv4 multicast.
                type: boolean
              multiplexer:
                description: The nodes that peer with their host's BGP multiplexer.
                items:
                  properties:
                    node:
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                  required:
                  - node
                  type: object
                type: array
              name:
                description: In the results. By default, that of the resource.
                pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                type: string
              nodes:
                description: Required without `topology`.
                items:
                  properties:
                    address:
                      description: "What its name resolves to: one for each family."
                      items:
                        type: string
                      type: array
                    announce:
                      description: Prefixes that it brings into routing.
                      items:
                        type: string
                      type: array
                    asn:
                      description: Its autonomous system, under BGP.
                      minimum: 0.0
                      type: integer
                    click:
                      description: A file with its own forwarding graph.
                      type: string
                    files:
                      description: Files and folders that it gets a copy of.
                      items:
                        properties:
                          path:
                            description: In the node.
                            type: string
                          source:
                            description: A file or a folder among the `inputs`.
                            type: string
                        required:
                        - path
                        - source
                        type: object
                      type: array
                    forwarding:
                      description: Who forwards its transit packets.
                      enum:
                      - auto
                      - engine
                      - kernel
                      type: string
                    kind:
                      description: A host carries no transit, and runs no routing daemon.
                      enum:
                      - router
                      - host
                      type: string
                    location:
                      description: Latitude and longitude.
                      items:
                        format: double
                        type: number
                      maxItems: 2
                      minItems: 2
                      type: array
                    name:
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                    place:
                      description: The hosts that it may run on.
                      properties:
                        host:
                          description: The `status.host` of a TestbedHost.
                          pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                          type: string
                        labels:
                          additionalProperties:
                            type: string
                          description: Those of the agent, and of its Node.
                          type: object
                      type: object
                    playback:
                      description: Recorded BGP routes.
                      properties:
                        at:
                          pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                          type: string
                        file:
                          description: MRT files.
                          items:
                            type: string
                          type: array
                        peer:
                          items:
                            type: string
                          type: array
                        speed:
                          description: How many times as fast as recorded, or `max`.
                          x-kubernetes-int-or-string: true
                      required:
                      - file
                      type: object
                    ready:
                      description: A command that must succeed before time zero.
                      type: string
                    reflector:
                      description: Whether it is a route reflector, under BGP.
                      type: boolean
                    routing:
                      description: By default, static routes.
                      properties:
                        bfd:
                          properties:
                            enabled:
                              description: True by default.
                              type: boolean
                            interval:
                              pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                              type: string
                            multiplier:
                              maximum: 255.0
                              minimum: 0.0
                              type: integer
                          type: object
                          x-kubernetes-validations:
                          - message: BFD that is not enabled has no timers
                            rule: "!has(self.enabled) || self.enabled || !has(self.interval) && !has(self.multiplier)"
                        config:
                          description: Files that are joined, in place of that.
                          items:
                            type: string
                          type: array
                        daemon:
                          description: By default BIRD, or FRR for IS-IS.
                          enum:
                          - bird
                          - frr
                          type: string
                        dead:
                          description: How long a neighbour may be silent.
                          pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                          type: string
                        extra:
                          description: Lines that are added to the generated configuration.
                          items:
                            type: string
                          type: array
                        hello:
                          description: How often a router speaks.
                          pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                          type: string
                        igp:
                          description: The interior protocol, under BGP.
                          properties:
                            dead:
                              pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                              type: string
                            hello:
                              pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                              type: string
                            protocol:
                              enum:
                              - ospf
                              - isis
                              - rip
                              - babel
                              - bgp
                              - static
                              - none
                              type: string
                          type: object
                        multipath:
                          description: Under BGP.
                          type: boolean
                        protocol:
                          enum:
                          - ospf
                          - isis
                          - rip
                          - babel
                          - bgp
                          - static
                          - none
                          type: string
                        strict:
                          description: If false, lines of `config` that FRR rejects are only a warning.
                          type: boolean
                      type: object
                    run:
                      description: Commands that are kept running.
                      items:
                        type: string
                      type: array
                    setup:
                      description: Commands that run once, before routing starts.
                      items:
                        type: string
                      type: array
                    sysctl:
                      description: Settings of its own kernel.
                      items:
                        properties:
                          name:
                            type: string
                          value:
                            x-kubernetes-int-or-string: true
                        required:
                        - name
                        - value
                        type: object
                      type: array
                  required:
                  - name
                  type: object
                type: array
              overlays:
                description: Networks above the slice's own. Member b of overlay x is b.x.
                items:
                  properties:
                    addresses:
                      description: One for each member.
                      items:
                        type: string
                      type: array
                    alpha:
                      description: "For radar: the factor by which each answer lowers a threshold."
                      format: double
                      type: number
                    beta:
                      description: "For radar: the weight of the latest gap between packets."
                      format: double
                      type: number
                    bridges:
                      description: "For radar: whether it looks further for members that the overlay does not reach."
                      type: boolean
                    classes:
                      description: The first that matches a packet gives its metric.
                      items:
                        properties:
                          match:
                            description: A pattern like tcpdump's.
                            type: string
                          metric:
                            enum:
                            - latency
                            - loss
                            - throughput
                            type: string
                        required:
                        - match
                        - metric
                        type: object
                      type: array
                    cliques:
                      description: The links within one carry only what its members send each other.
                      items:
                        properties:
                          members:
                            items:
                              pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                              type: string
                            type: array
                          name:
                            pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                            type: string
                        required:
                        - members
                        - name
                        type: object
                      type: array
                    community:
                      description: For lmap. By default, the overlay's name.
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                    group:
                      description: "For lmap: a multicast address, or `none`."
                      type: string
                    hysteresis:
                      description: By how much a path must be better than the present one.
                      pattern: ^([0.]+|[0-9.]+ ?%)$
                      type: string
                    intermediates:
                      description: The most members that a path may pass.
                      maximum: 255.0
                      minimum: 0.0
                      type: integer
                    k:
                      description: "For radar: the share of a neighbour's age for which it is trusted."
                      format: double
                      type: number
                    members:
                      description: Nodes, or `all`.
                      items:
                        pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                        type: string
                      minItems: 1
                      type: array
                    membership:
                      enum:
                      - static
                      - dynamic
                      type: string
                    metric:
                      description: For packets of no class.
                      enum:
                      - latency
                      - loss
                      - throughput
                      type: string
                    mtu:
                      pattern: ^([0-9]+|[0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                      x-kubernetes-int-or-string: true
                    name:
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                    peers:
                      description: The members that each is told of.
                      items:
                        pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                        type: string
                      type: array
                    per_member:
                      description: "For lmap and radar: what differs from member to member."
                      items:
                        properties:
                          at:
                            description: When it starts. By default, before time zero.
                            pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                            type: string
                          filter:
                            description: What a client may send, as a pattern like tcpdump's.
                            type: string
                          for:
                            pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                            type: string
                          mode:
                            enum:
                            - member
                            - client
                            - server
                            type: string
                          name:
                            pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                            type: string
                          objects:
                            additionalProperties:
                              type: string
                            description: Text, by its service's number.
                            type: object
                          peers:
                            items:
                              pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                              type: string
                            type: array
                          roles:
                            items:
                              type: string
                            type: array
                          tunnels:
                            items:
                              enum:
                              - aes-gcm
                              - chacha20
                              - clear
                              type: string
                            type: array
                        required:
                        - name
                        type: object
                      type: array
                    policies:
                      description: The first that matches a packet denies it links.
                      items:
                        properties:
                          deny:
                            description: Virtual links, as a~b, or a~b@a for one direction.
                            items:
                              type: string
                            type: array
                          match:
                            description: A pattern like tcpdump's.
                            type: string
                          name:
                            pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                            type: string
                        required:
                        - match
                        - name
                        type: object
                      type: array
                    port:
                      description: Of UDP.
                      maximum: 65535.0
                      minimum: 0.0
                      type: integer
                    protocol:
                      description: "For radar: the IP protocol of probes."
                      maximum: 255.0
                      minimum: 0.0
                      type: integer
                    refresh:
                      description: The time between announcements, or for radar the most between probes.
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    roles:
                      description: For lmap, such as hub1 or leaf1.
                      items:
                        type: string
                      type: array
                    scope:
                      description: "For lmap: the TTL of announcements."
                      maximum: 255.0
                      minimum: 0.0
                      type: integer
                    subnet:
                      description: By default, from the pool.
                      type: string
                    threshold:
                      description: "For radar: the first one, in hops."
                      format: double
                      type: number
                    timers:
                      enum:
                      - paper
                      - fast
                      type: string
                    tunnels:
                      description: For lmap, the best first.
                      items:
                        enum:
                        - aes-gcm
                        - chacha20
                        - clear
                        type: string
                      type: array
                    type:
                      enum:
                      - ron
                      - lmap
                      - radar
                      type: string
                  required:
                  - members
                  - name
                  - type
                  type: object
                type: array
              resources:
                description: What the slice gets on each of its hosts.
                properties:
                  bandwidth:
                    pattern: ^([0-9.]+ ?[kKmMgGtT]?(bits?|bits?/s|bps|b/s))$
                    type: string
                  cpu:
                    description: 100% is one core.
                    properties:
                      limit:
                        pattern: ^([0.]+|[0-9.]+ ?%)$
                        type: string
                      reserve:
                        pattern: ^([0.]+|[0-9.]+ ?%)$
                        type: string
                    type: object
                  memory:
                    pattern: ^([0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                    type: string
                  processes:
                    minimum: 0.0
                    type: integer
                  realtime:
                    description: "\"true\", \"false\", or the engine's share of a core."
                    pattern: ^(true|True|TRUE|false|False|FALSE|[0.]+|[0-9.]+ ?%)$
                    type: string
                  storage:
                    pattern: ^([0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                    type: string
                type: object
              routing:
                description: By default, static routes.
                properties:
                  bfd:
                    properties:
                      enabled:
                        description: True by default.
                        type: boolean
                      interval:
                        pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                        type: string
                      multiplier:
                        maximum: 255.0
                        minimum: 0.0
                        type: integer
                    type: object
                    x-kubernetes-validations:
                    - message: BFD that is not enabled has no timers
                      rule: "!has(self.enabled) || self.enabled || !has(self.interval) && !has(self.multiplier)"
                  config:
                    description: Files that are joined, in place of that.
                    items:
                      type: string
                    type: array
                  daemon:
                    description: By default BIRD, or FRR for IS-IS.
                    enum:
                    - bird
                    - frr
                    type: string
                  dead:
                    description: How long a neighbour may be silent.
                    pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                    type: string
                  extra:
                    description: Lines that are added to the generated configuration.
                    items:
                      type: string
                    type: array
                  hello:
                    description: How often a router speaks.
                    pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                    type: string
                  igp:
                    description: The interior protocol, under BGP.
                    properties:
                      dead:
                        pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                        type: string
                      hello:
                        pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                        type: string
                      protocol:
                        enum:
                        - ospf
                        - isis
                        - rip
                        - babel
                        - bgp
                        - static
                        - none
                        type: string
                    type: object
                  multipath:
                    description: Under BGP.
                    type: boolean
                  protocol:
                    enum:
                    - ospf
                    - isis
                    - rip
                    - babel
                    - bgp
                    - static
                    - none
                    type: string
                  strict:
                    description: If false, lines of `config` that FRR rejects are only a warning.
                    type: boolean
                type: object
              schedule:
                description: Each entry has `at` and one action.
                items:
                  properties:
                    announce:
                      description: Prefixes, with `node`.
                      items:
                        type: string
                      type: array
                    aqm:
                      description: What drops or marks packets in the queue.
                      enum:
                      - droptail
                      - red
                      - codel
                      - fq_codel
                      - pie
                      type: string
                    at:
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    churn:
                      description: Random failures, with `mtbf`, `mttr` and `for`. `all` is all links.
                      items:
                        type: string
                      type: array
                    corrupt:
                      description: The chance that a bit is flipped.
                      pattern: ^([0.]+|[0-9.]+ ?%)$
                      type: string
                    delay:
                      description: One way. `auto` takes it from the ends' locations.
                      pattern: ^(auto|[0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    duplicate:
                      description: The chance that a packet arrives twice.
                      pattern: ^([0.]+|[0-9.]+ ?%)$
                      type: string
                    ecn:
                      description: Whether the `aqm` marks packets, and does not drop them.
                      type: boolean
                    every:
                      description: Repeats it, with `times`.
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    fail:
                      description: Links, directions, LANs, nodes or BGP sessions.
                      items:
                        type: string
                      type: array
                    for:
                      description: Undoes it this much later.
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    jitter:
                      description: How far the delay strays to either side.
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    loss:
                      description: "`average` alone for independent losses. For bursts, with `burst`, or else `p` and `r`."
                      minProperties: 1
                      properties:
                        average:
                          description: The share of packets that are lost.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        bad:
                          description: The loss in the bad state.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        burst:
                          description: The mean length of a burst, in packets.
                          format: double
                          type: number
                        good:
                          description: The loss in the good state.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        p:
                          description: The chance of going from the good state to the bad.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        r:
                          description: The chance of going back.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                      type: object
                    mode:
                      enum:
                      - carrier
                      - silent
                      type: string
                    mtbf:
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    mttr:
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    mtu:
                      maximum: 65521.0
                      minimum: 68.0
                      type: integer
                    name:
                      description: Of the command's log.
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                    node:
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                    queue:
                      description: Packets, or a size.
                      pattern: ^([0-9]+( ?packets)?|[0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                      x-kubernetes-int-or-string: true
                    rate:
                      description: Of Ethernet frames, as in 10Mbit.
                      pattern: ^(none|[0-9.]+ ?[kKmMgGtT]?(bits?|bits?/s|bps|b/s))$
                      type: string
                    reorder:
                      description: The chance that a packet is held back.
                      properties:
                        by:
                          pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                          type: string
                        share:
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                      required:
                      - share
                      type: object
                    restore:
                      items:
                        type: string
                      type: array
                    reverse:
                      description: From the second end to the first.
                      properties:
                        aqm:
                          description: What drops or marks packets in the queue.
                          enum:
                          - droptail
                          - red
                          - codel
                          - fq_codel
                          - pie
                          type: string
                        corrupt:
                          description: The chance that a bit is flipped.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        delay:
                          description: One way. `auto` takes it from the ends' locations.
                          pattern: ^(auto|[0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                          type: string
                        duplicate:
                          description: The chance that a packet arrives twice.
                          pattern: ^([0.]+|[0-9.]+ ?%)$
                          type: string
                        ecn:
                          description: Whether the `aqm` marks packets, and does not drop them.
                          type: boolean
                        jitter:
                          description: How far the delay strays to either side.
                          pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                          type: string
                        loss:
                          description: "`average` alone for independent losses. For bursts, with `burst`, or else `p` and `r`."
                          minProperties: 1
                          properties:
                            average:
                              description: The share of packets that are lost.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                            bad:
                              description: The loss in the bad state.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                            burst:
                              description: The mean length of a burst, in packets.
                              format: double
                              type: number
                            good:
                              description: The loss in the good state.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                            p:
                              description: The chance of going from the good state to the bad.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                            r:
                              description: The chance of going back.
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                          type: object
                        queue:
                          description: Packets, or a size.
                          pattern: ^([0-9]+( ?packets)?|[0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                          x-kubernetes-int-or-string: true
                        rate:
                          description: Of Ethernet frames, as in 10Mbit.
                          pattern: ^(none|[0-9.]+ ?[kKmMgGtT]?(bits?|bits?/s|bps|b/s))$
                          type: string
                        reorder:
                          description: The chance that a packet is held back.
                          properties:
                            by:
                              pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                              type: string
                            share:
                              pattern: ^([0.]+|[0-9.]+ ?%)$
                              type: string
                          required:
                          - share
                          type: object
                        trace:
                          description: A Mahimahi file in place of `rate`, or `none`.
                          type: string
                        weight:
                          description: The routing cost. 1 by default.
                          minimum: 1.0
                          type: integer
                      type: object
                    run:
                      description: A command, with `node`.
                      type: string
                    set:
                      description: A link, a direction or a LAN, with the link keys that change.
                      type: string
                    times:
                      minimum: 0.0
                      type: integer
                    trace:
                      description: A Mahimahi file in place of `rate`, or `none`.
                      type: string
                    weight:
                      description: The routing cost. 1 by default.
                      minimum: 1.0
                      type: integer
                    withdraw:
                      items:
                        type: string
                      type: array
                  required:
                  - at
                  type: object
                type: array
              seed:
                description: All chance follows from it.
                x-kubernetes-int-or-string: true
              start_timeout:
                description: How long `setup`, `ready`, or routing without progress may take.
                pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                type: string
              topology:
                description: "Generated nodes and links: one shape, and perhaps `hosts`."
                properties:
                  fat-tree:
                    description: A fat tree of routers with that many ports.
                    minimum: 0.0
                    type: integer
                  grid:
                    description: Rows and columns.
                    items:
                      minimum: 0.0
                      type: integer
                    maxItems: 2
                    minItems: 2
                    type: array
                  hosts:
                    description: For each router.
                    minimum: 0.0
                    type: integer
                  import:
                    description: A file or a folder with a network, in any format that `vini import` reads.
                    type: string
                  line:
                    description: That many routers in a row.
                    minimum: 0.0
                    type: integer
                  mesh:
                    description: That many routers, each linked to every other.
                    minimum: 0.0
                    type: integer
                  ring:
                    description: That many routers in a circle.
                    minimum: 0.0
                    type: integer
                  star:
                    description: That many routers, with r1 in the middle.
                    minimum: 0.0
                    type: integer
                type: object
              traffic:
                description: Flows of ping, TCP or UDP, which are measured.
                items:
                  properties:
                    at:
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    congestion:
                      description: Of TCP.
                      type: string
                    every:
                      description: Of ping.
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    family:
                      enum:
                      - ipv4
                      - ipv6
                      type: string
                    for:
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    from:
                      description: Nodes, or `all`.
                      items:
                        type: string
                      minItems: 1
                      type: array
                    name:
                      pattern: ^([a-zA-Z][-_a-zA-Z0-9]{0,62})$
                      type: string
                    port:
                      description: Of TCP and UDP.
                      maximum: 65535.0
                      minimum: 0.0
                      type: integer
                    rate:
                      description: Of UDP.
                      pattern: ^([0-9.]+ ?[kKmMgGtT]?(bits?|bits?/s|bps|b/s))$
                      type: string
                    sample:
                      description: Of TCP and UDP.
                      pattern: ^([0.]+|[0-9.]+ ?(ns|us|µs|μs|ms|s|min|h))$
                      type: string
                    size:
                      description: Of UDP.
                      pattern: ^([0-9]+|[0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                      x-kubernetes-int-or-string: true
                    streams:
                      description: Of TCP.
                      maximum: 65535.0
                      minimum: 0.0
                      type: integer
                    to:
                      description: Nodes, `all`, or for a ping addresses.
                      items:
                        type: string
                      minItems: 1
                      type: array
                    type:
                      enum:
                      - ping
                      - tcp
                      - udp
                      type: string
                    window:
                      description: Of TCP.
                      pattern: ^([0-9.]+ ?(B|[kKMG]B|[KMG]iB))$
                      type: string
                  required:
                  - from
                  - name
                  - to
                  - type
                  type: object
                type: array
              tunnels:
                description: Those between hosts.
                properties:
                  encrypt:
                    description: True by default.
                    type: boolean
                type: object
              version:
                description: Of the experiment file's format.
                maximum: 1.0
                minimum: 1.0
                type: integer
            required:
            - mode
            type: object
          status:
            description: How the experiment is doing.
            properties:
              conditions:
                description: |-
                  Accepted: the spec is good, and is being acted on. Ready: the slice runs, and matches the spec.
                  Finished: it has ended, and has been judged. Passed: the result is `passed`.
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed.  If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              expiresAt:
                description: >-
                  When it is stopped or, once it has ended, when its results are removed. `vini
                  renew` moves it.
                format: date-time
                type: string
              fidelity:
                description: ok or degraded.
                type: string
              held:
                description: How many expectations held, such as 4/5.
                type: string
              message:
                description: What it waits for, or what has gone wrong.
                type: string
              nodes:
                description: How many it has.
                minimum: 0.0
                type: integer
              observedGeneration:
                format: int64
                type: integer
              phase:
                enum:
                - Pending
                - Invalid
                - Starting
                - Running
                - Collecting
                - Finished
                - Terminating
                type: string
              placement:
                items:
                  properties:
                    count:
                      minimum: 0.0
                      type: integer
                    host:
                      type: string
                    nodes:
                      description: Left out if there are very many.
                      items:
                        type: string
                      type: array
                  required:
                  - count
                  - host
                  type: object
                type: array
              result:
                description: "The `status` of summary.json: passed, failed, error or interrupted."
                type: string
              results:
                description: Until they are removed.
                properties:
                  command:
                    description: Fetches them, after `vini login`.
                    type: string
                  path:
                    description: The results folder, in the operator's pod.
                    type: string
                required:
                - command
                - path
                type: object
              slice:
                description: Its name in vini's commands.
                type: string
              startedAt:
                description: Time zero.
                format: date-time
                type: string
              verdicts:
                description: >-
                  Of the expectations. If there are very many, those that did not hold come
                  first, and the rest is left out.
                items:
                  properties:
                    measured:
                      type: string
                    status:
                      description: passed, failed or not_reached.
                      type: string
                    subject:
                      type: string
                    wanted:
                      type: string
                  required:
                  - measured
                  - status
                  - subject
                  - wanted
                  type: object
                type: array
              warnings:
                description: Those of `vini check`.
                items:
                  type: string
                type: array
            type: object
        required:
        - spec
        title: Experiment
        type: object
        x-kubernetes-validations:
        - message: "`mode` cannot change; delete the experiment, and apply it again"
          rule: self.spec.mode == oldSelf.spec.mode
        - message: >-
            a run that has started cannot change; delete it, or give the new one another
            name
          rule: >-
            self.spec.mode != 'run' || !has(oldSelf.status) ||
            !has(oldSelf.status.startedAt) || self.spec == oldSelf.spec
        - message: >-
            an experiment that has ended cannot change; delete it, or give the new one
            another name
          rule: "!has(oldSelf.status) || !has(oldSelf.status.startedAt) || !has(oldSelf.status.result) || self.spec.mode == 'run' || self.spec == oldSelf.spec"
    served: true
    storage: true
    subresources:
      status: {}
---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: testbedhosts.vini.testbed
spec:
  group: vini.testbed
  names:
    categories:
    - vini
    kind: TestbedHost
    plural: testbedhosts
    singular: testbedhost
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.state
      name: State
      type: string
    - jsonPath: .spec.address
      name: Address
      type: string
    - jsonPath: .status.nodes
      name: Nodes
      type: integer
    - jsonPath: .spec.capacity
      name: Capacity
      type: integer
    - jsonPath: .spec.version
      name: Version
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    - jsonPath: .status.host
      name: Host
      priority: 1
      type: string
    - jsonPath: .status.conditions[0].message
      name: Message
      priority: 1
      type: string
    name: v1
    schema:
      openAPIV3Schema:
        description: A machine that runs vini's agent. It has the name of its Node.
        properties:
          spec:
            description: What the agent offers.
            properties:
              address:
                description: Where the operator, tunnels and VPN users reach it.
                type: string
              capacity:
                description: How many nodes it takes.
                minimum: 0.0
                type: integer
              certificateRequest:
                description: In PEM. The key never leaves the host.
                type: string
              daemons:
                description: The routing daemons that it has.
                items:
                  type: string
                type: array
              health:
                description: What `vini doctor` found when the agent started.
                properties:
                  errors:
                    description: With any of these, it runs no slices.
                    items:
                      type: string
                    type: array
                  warnings:
                    items:
                      type: string
                    type: array
                required:
                - errors
                - warnings
                type: object
              labels:
                additionalProperties:
                  type: string
                description: Beside those of its Node.
                type: object
              listensOn:
                description: Of its API, if that listens on one address only.
                type: string
              port:
                description: Of its API.
                maximum: 65535.0
                minimum: 0.0
                type: integer
              protocol:
                description: That between agent and operator.
                minimum: 0.0
                type: integer
              provision:
                description: What it gives to slices.
                properties:
                  ceilings:
                    description: The most that one slice may have, and what it gets if it does not say.
                    properties:
                      bandwidth_bps:
                        minimum: 0.0
                        type: integer
                      cpu_limit:
                        format: double
                        type: number
                      cpu_reserve:
                        format: double
                        type: number
                      memory_bytes:
                        minimum: 0.0
                        type: integer
                      processes:
                        description: With threads.
                        minimum: 0.0
                        type: integer
                      realtime:
                        description: The share for which the engine goes before all else. It is part of the limit.
                        format: double
                        type: number
                      storage_bytes:
                        minimum: 0.0
                        type: integer
                    type: object
                  is_isolating:
                    description: Whether each slice runs as users of its own.
                    type: boolean
                  lacks:
                    description: What it cannot enforce, and why.
                    properties:
                      bandwidth:
                        type: string
                      cpu:
                        type: string
                      memory:
                        type: string
                      processes:
                        type: string
                      realtime:
                        type: string
                      storage:
                        type: string
                    type: object
                  reservable:
                    description: In cores, for all slices together.
                    format: double
                    type: number
                type: object
              tunnelPorts:
                properties:
                  end:
                    maximum: 65535.0
                    minimum: 0.0
                    type: integer
                  start:
                    maximum: 65535.0
                    minimum: 0.0
                    type: integer
                required:
                - end
                - start
                type: object
              version:
                type: string
            required:
            - address
            - capacity
            - certificateRequest
            - daemons
            - health
            - labels
            - port
            - protocol
            - provision
            - tunnelPorts
            - version
            type: object
          status:
            description: What the operator makes of it.
            properties:
              admission:
                description: The answer to the certificate request. None of it is secret.
                properties:
                  authority:
                    type: string
                  certificate:
                    description: This and the next are in PEM.
                    type: string
                  operator:
                    description: Its host and port.
                    type: string
                required:
                - authority
                - certificate
                - operator
                type: object
              conditions:
                description: "Ready: it takes new nodes."
                items:
                  description: >-
                    Condition contains details for one aspect of the current state of this API
                    Resource.
                  properties:
                    lastTransitionTime:
                      description: >-
                        lastTransitionTime is the last time the condition transitioned from one status
                        to another. This should be when the underlying condition changed.  If that is not
                        known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: >-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      type: string
                    observedGeneration:
                      description: >-
                        observedGeneration represents the .metadata.generation that the condition was
                        set based upon. For instance, if .metadata.generation is currently 12, but the
                        .status.conditions[x].observedGeneration is 9, the condition is out of date with
                        respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: >-
                        reason contains a programmatic identifier indicating the reason for the
                        condition's last transition. Producers of specific condition types may define expected
                        values and meanings for this field, and whether the values are considered a
                        guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              host:
                description: Its name in `place`, and in vini's commands.
                type: string
              nodes:
                description: How many it has now.
                minimum: 0.0
                type: integer
              observedGeneration:
                format: int64
                type: integer
              state:
                description: Up, Cordoned, Drained, Lost, Unreachable or Unfit.
                type: string
            type: object
        required:
        - spec
        title: TestbedHost
        type: object
    served: true
    storage: true
    subresources:
      status: {}
