# This file has been checked against GitHub's schema and with actionlint. It has not yet run on GitHub.
name: Lint and tests

on:
  push:
  pull_request:

permissions:
  contents: read

jobs:
  check:
    strategy:
      fail-fast: false
      matrix:
        # The oldest that we support, and the newest for which the unix emulator has wheels.
        python: ["3.10", "3.14"]
    runs-on: ubuntu-latest
    # The tests are known to pass with Debian 12's compilers and emulators. As root, the Makefile installs them.
    container:
      image: python:${{ matrix.python }}-bookworm
      options: --init
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - run: .ci/run
