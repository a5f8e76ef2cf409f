"""The composite-hybrid basis model (Miranda 2024, section 2.2), at participant level."""
