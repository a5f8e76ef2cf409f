name: Images

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  docker:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - run: docker build --tag bids-bayes .
      - name: Run both levels read-only, without root or network
        run: |
          mkdir demo out
          run="docker run --rm --user $(id -u) --read-only --tmpfs /tmp --network none"
          $run -v "$PWD/demo:/demo" --entrypoint bids-bayes-demo bids-bayes /demo --data-only
          for level in participant group; do
            $run -v "$PWD/demo/sourcedata/simulated:/data:ro" -v "$PWD/out:/out" \
              bids-bayes /data /out "$level"
          done
          test -s out/group.html
      - name: Read every atlas and mesh without a network
        run: |
          docker run --rm --read-only --tmpfs /tmp --network none -v "$PWD/containers:/containers:ro" \
            --entrypoint python bids-bayes /containers/fetch_templates.py

  apptainer:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - name: Install Apptainer
        run: |
          sudo add-apt-repository --yes ppa:apptainer/ppa
          sudo apt-get install --yes apptainer
      - run: sudo apptainer build bids-bayes.sif singularity.def
      - name: Run both levels without a home
        run: |
          options="--cleanenv --no-home --bind $PWD:/study"
          apptainer exec $options bids-bayes.sif bids-bayes-demo /study/demo --data-only
          for level in participant group; do
            apptainer run $options bids-bayes.sif /study/demo/sourcedata/simulated /study/out "$level"
          done
          test -s out/group.html
      - name: Override the image's variables as the manual says
        run: |
          home=$(apptainer exec --cleanenv --env TEMPLATEFLOW_HOME=/atlases bids-bayes.sif \
            printenv TEMPLATEFLOW_HOME)
          test "$home" = /atlases
