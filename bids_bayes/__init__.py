"""Fast Bayesian analysis of task fMRI. The public API is listed in docs/api.md."""

import os

__version__ = "0.1.0"

# nipype contacts a telemetry server unless told not to.
os.environ["NIPYPE_NO_ET"] = "1"
os.environ["NO_ET"] = "1"
