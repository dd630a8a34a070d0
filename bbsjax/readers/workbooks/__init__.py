"""Spreadsheets, read as their sheets show them.

The library calamine gives the cells' values. The modules `xlsx`, `xls` and `ods` each make a `survey` of what it leaves
out, and `workbook` puts the two together.
"""
