"""Holdings, prices and risk to the whole-share orders that are worth their fee."""
