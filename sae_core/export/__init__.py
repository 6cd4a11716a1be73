"""A run's results for people without the product.

release    the tables of one model, rounded and with suppressed cells masked
method     what is said of how they were made
workbook   those tables as an Excel file
report     the same as one HTML page, with sketches for charts
"""
