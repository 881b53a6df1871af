"""Tables, from files or from data frames: their cells, their columns' roles, and the series in them."""
