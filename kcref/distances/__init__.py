"""Where distances come from: a formula, a table or a function. Arrays in, arrays out."""
