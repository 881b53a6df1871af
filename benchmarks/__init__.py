"""Speed, memory and the paper's experiments. These are run from a checkout, and do not ship."""
