"""Labels and dates: from the containers users hold to batches, and back.

In, by `panel`, and for frames by `framed`, `updates` and `regressors`, each stage runs once:

    table     any frame as one pandas table
    columns   each column's role                   with time_columns and headings
    keys      each row's identifier and time       with times, split, numbered, dates and months
    grid      the rows on a regular `Clock`        with frequency, offsets and typos

That gives a `Batch` and its `Labels`. Out, `labels` and `containers` put those on arrays of results.
"""
