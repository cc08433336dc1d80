"""US tax lots, wash sales and netting. Pure arithmetic: it knows no optimiser and no Zipline.

Matching sales to lots, deferring losses and netting a year are separate modules, since other
countries differ in each of them separately.
"""
