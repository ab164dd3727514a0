# Builds and tests a wheel for each platform and Python. The settings are in pyproject.toml. Nothing is published.
name: Wheels

on:
  push:
    tags: ["v*"]
  pull_request:
    paths: [.github/workflows/wheels.yml, pyproject.toml, meson.build, "fastvi/_core/**.h"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  wheels:
    name: ${{ matrix.target.wheels }}, ${{ matrix.python }}
    runs-on: ${{ matrix.target.runner }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        python: [cp311, cp312, cp313, cp314]
        target:
          - { wheels: manylinux_x86_64, runner: ubuntu-24.04 }
          - { wheels: musllinux_x86_64, runner: ubuntu-24.04 }
          - { wheels: manylinux_aarch64, runner: ubuntu-24.04-arm }
          - { wheels: musllinux_aarch64, runner: ubuntu-24.04-arm }
          - { wheels: macosx_arm64, runner: macos-15 }
          - { wheels: macosx_x86_64, runner: macos-15-intel }
          - { wheels: win_amd64, runner: windows-2025 }
    env:
      IDENTIFIER: ${{ matrix.python }}-${{ matrix.target.wheels }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install cibuildwheel==4.4.0
      - run: python -m cibuildwheel --only ${{ env.IDENTIFIER }} --output-dir wheelhouse
      - uses: actions/upload-artifact@v5
        with:
          name: ${{ env.IDENTIFIER }}
          path: wheelhouse/*.whl
          if-no-files-found: error
