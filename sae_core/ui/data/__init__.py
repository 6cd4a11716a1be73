"""The parts of the Data page.

choice    a viewer's files and options, and the table that they make
labels    what each option's control is called
uploads   the places to put files
form      the controls for a table; records has those for respondents, and mappings saves them
"""
