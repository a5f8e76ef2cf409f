"""A participant's events, confounds and timing, planned and then loaded."""
