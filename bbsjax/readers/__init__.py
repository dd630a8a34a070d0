"""Reading users' files: from text or a workbook to a sample with its status, counts and covariates.

A table's one sensible reading is used. Where it has two, the reader "asks": it raises an error that names the options
that settle the matter. A lesser doubt becomes a note. `reader.read_column` runs these steps:

1. From bytes to rows of text: `text_files` and `delimiters`, or `workbooks`. Both give a `raw_table`.
2. From rows to named columns: `header` and `summary_rows` give a `headed_table`.
3. The role of each column: `column_roles`, with `finding_values`, `finding_bounds` and `nondetects`.
4. From text to numbers: `times` and `covariates`, with `values`, `cells` and `decimal_marks`.
5. The censoring: `censoring`, with `finding_status` and `status_column`, opens the ends of the `row_bounds`.
6. The result, with an account of the reading: `columns`.

What the reader understands is listed in `status_words`, `censoring_marks`, `units`, `column_names` and `delimiters`.

Throughout, a "place" is a column's index from 0, a "line" is a row's number in the file, a column's "levels" are its
distinct texts, and a "key" is a text in the standard spelling that `spelling.key` gives it.
"""
