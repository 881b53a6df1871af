"""Training the aligner: its prices, its verdicts, and their tuning on marked pairs."""
