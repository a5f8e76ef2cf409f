name: Problem
description: An error, or a result that looks wrong.
body:
  - type: textarea
    id: what
    attributes:
      label: What happened, and what did you expect?
    validations:
      required: true
  - type: textarea
    id: command
    attributes:
      label: The command, and what it prints with --verbose
      description: The output of --dry-run helps too. Remove anything that identifies a participant.
      render: shell
    validations:
      required: true
  - type: input
    id: version
    attributes:
      label: bids-bayes --version
    validations:
      required: true
  - type: dropdown
    id: installation
    attributes:
      label: How is it installed?
      options: [Docker, Singularity or Apptainer, pip]
  - type: input
    id: dataset
    attributes:
      label: OpenNeuro accession, if the data are public
