"""The check before trading. ``desk.py`` lists every part of it, in the order in which it runs."""
