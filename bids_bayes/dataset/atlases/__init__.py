"""Label images and the names of their regions, from a file or from TemplateFlow."""
