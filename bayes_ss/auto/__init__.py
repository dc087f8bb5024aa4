"""``Auto``: a weighted mixture of structural models, chosen for the dates and the data."""
