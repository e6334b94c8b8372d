# A CI job for an NF's repository. Copy it to .github/workflows/, and set the repository's variable
# SBILAB_SOURCE to the Git URL of sbilab's source.
name: sbilab
on: [push, pull_request]

jobs:
  scenarios:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: "3.12"}
      - run: pip install -r requirements.txt

      - uses: actions/cache@v4
        id: cache
        with:
          path: |
            ~/.cargo/bin/sbilab
            ~/5GC_APIs
          key: sbilab-1 # Change this to get newer ones.
      - if: steps.cache.outputs.cache-hit != 'true'
        run: |
          cargo install --locked --git "${{ vars.SBILAB_SOURCE }}" sbilab
          git clone --depth 1 --branch Rel-18 https://github.com/jdegre/5GC_APIs ~/5GC_APIs

      - run: sbilab run scenarios --openapi ~/5GC_APIs --junit results.xml
      - if: always()
        uses: actions/upload-artifact@v4
        with: {name: results, path: results.xml}
