nf:
  - { use: ids, rules: [local.rules], vars: { HOME_NET: 10.0.0.0/8, HTTP_PORTS: [80, 8080] } }
