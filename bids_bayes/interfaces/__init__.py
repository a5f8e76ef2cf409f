"""nipype nodes: read files, call one function, write files."""
