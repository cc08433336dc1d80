# Copy this file to ~/.zipline/extension.py, or add its last line to the one that you have.
# Zipline's own command then finds sparsetrack-demo and every bundle made by `sparsetrack ingest`.
import zipline_sparsetrack.extension  # noqa: F401
