"""Importing this module registers the demo bundle and every bundle that was ingested from a folder.

Name it on Zipline's command line (``zipline -e zipline_sparsetrack.extension ...``) or import it
in ``~/.zipline/extension.py``.
"""

from zipline_sparsetrack.plugin.registry import register_bundles

register_bundles()
