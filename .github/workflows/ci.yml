name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      matrix:
        node: [20, 24]
    # .ci/run is written for Debian, and the live tests make network namespaces.
    container:
      image: node:${{ matrix.node }}-bookworm
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
      - uses: azure/setup-helm@v4
      - run: git config --global --add safe.directory '*'
      - run: .ci/run
