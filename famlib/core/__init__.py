"""The mathematics that the book teaches: arrays in, arrays out.

This is the code that the estimators run. It knows nothing of tables, ids, formulas or messages,
and each function names the equation that it computes. Its names may change between releases.
"""
