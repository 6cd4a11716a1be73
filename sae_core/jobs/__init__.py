"""Long work on a folder, for runs and studies alike. It knows no statistics.

job        the one handle: start, claim, inspect, wait on, cancel
pool       tasks over this machine's cores
cluster    tasks over a Dask cluster
worker     the process that does one task at a time, for both
progress   how far the work has got
atomic     files that are written, and deleted, whole or not at all
machine    cores, memory and processes
"""
