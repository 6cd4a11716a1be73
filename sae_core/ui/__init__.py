"""What the dashboard's pages share.

page       the heading of a page, and its way of saying that there is nothing to show
context    the server's settings, and the run in view, cached
selection  the choices kept in the URL
pickers    the controls for industry, area, models and period
display    charts and tables, each with its download
links      links that carry the selection to another page
text       users' names as plain text
"""
