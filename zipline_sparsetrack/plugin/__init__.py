"""Everything that touches Zipline: bundles, Pipeline terms, the commission and the tracker."""
