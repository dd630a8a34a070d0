"""The tables, figures and applications of Fonseca & Cribari-Neto (2018), computed again.

``published.csv`` holds the numbers of the paper's Tables 1 to 12. Its ``shape`` is gamma or nu.
"""
