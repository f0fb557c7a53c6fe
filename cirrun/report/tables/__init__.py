"""Tables for the terminal, for a paper and for a notebook.

A study's module (`strong`, `weak`, `multilevel`, `bounds`, `check`) lays out its rows as the sheets
of `model`. The writers in `text` and `latex` print any sheet. `catalogue` joins the two.
"""
