"""The mistakes that a table can hold once each of its values has been read."""
