"""Matplotlib figures of result tables.

A study's module (`strong`, `weak`, `multilevel`, …) draws with the marks of `panels` on a `page`.
`drawing` lists the figures that a run has, and `saving` writes them to files.
"""
