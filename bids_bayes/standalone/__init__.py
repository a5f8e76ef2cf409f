"""One analysis without a workflow: what the Python API and the nipype interfaces share."""
