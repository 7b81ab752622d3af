"""Tables with a row for each customer: their columns, their busy periods, and the paths that they give."""
