name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  everything:
    name: Lint, packaging and tests
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: bash .ci/run

  platforms:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install '.[dev]'
      - name: The golden runs have the same bits here
        run: for folder in tests/golden tests/golden-2 tests/golden-3; do cirrun verify "$folder"; done
      - name: Each study runs from an empty folder
        working-directory: ${{ runner.temp }}
        run: |
          cirrun init
          for study in converge bias mlmc; do cirrun "$study" quick.yaml; done
          cirrun plot
      # The suite kills and interrupts processes with POSIX signals.
      - if: runner.os != 'Windows'
        run: pytest -n auto
