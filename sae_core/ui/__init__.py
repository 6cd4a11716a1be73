"""What the dashboard's pages share.

page       the list of pages, a page's heading and ending, and users' names as plain text
context    the server's settings, and the run in view, cached
selection  the choices kept in the URL, and the links that carry them
pickers    the controls for industry, area, models and period
display    charts and tables, each with its download
"""
