"""Results to metrics, figures and pages."""
