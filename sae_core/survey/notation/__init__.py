"""What a piece of text means by itself: a header, a number, a period or a place."""
