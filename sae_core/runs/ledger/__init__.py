"""What people decided, edited and published.

core     the Ledger, as one run sees it
line     which runs share it
journal  its files
"""
